# One real stock, as a study to copy. The data are public, and are downloaded on first use.
title: A spatio-temporal index of northern lingcod
stock: Lingcod (Ophiodon elongatus) off the US west coast, north of 40°10′N
author: The cpue-helpers project, as an example
date: December 2026
text: lingcod.md
bibliography: lingcod.bib
confidential: false  # These are published survey hauls. Leave this out for logbooks.

standardization:
  data: nwfsc_lingcod
  columns: {catch: total_catch_wt_kg, effort: Area_swept_ha, depth: Depth_m, lon: Longitude_dd, lat: Latitude_dd}
  read: {date_origin: r}
  units: &units {catch: kg, effort: ha, depth: m}
  where: &north {Latitude_dd: {min: 40.166667}, Depth_m: {min: 55, max: 400}}  # No deeper haul caught any.
  terms: [s(depth), factor(pass), "field(lon, lat, time=ar1)"]  # The survey runs down the coast twice a year.
  family: [delta-lognormal, delta-gamma]
  knots: 250
  # The agency gives areas by band of depth and latitude. Each band's area is shared among the stations of all years
  # that lie in it, which makes a grid with true depths.
  grid:
    tables: {hauls: nwfsc_lingcod, bands: nwfsc_areas}
    sql: >
      with stations as (select * from hauls where Latitude_dd >= 40.166667 and Depth_m between 55 and 400),
        grounds as (select * from bands where MIN_LAT_DD > 40.1 and MAX_DEPTH_M <= 400)
      select Longitude_dd as lon, Latitude_dd as lat, Depth_m as depth,
        AREA_HECTARES / 100 / count(*) over (partition by MIN_LAT_DD, MIN_DEPTH_M) as "area (km2)"
      from stations join grounds on Latitude_dd >= MIN_LAT_DD and Latitude_dd < MAX_LAT_DD
        and Depth_m >= MIN_DEPTH_M and Depth_m < MAX_DEPTH_M
      order by lat, lon, depth
  runs:
    gamma catches: {family: delta-gamma}
    free power of effort: {terms: [log(effort), s(depth), factor(pass), "field(lon, lat, time=ar1)"]}
    independent years: {terms: [s(depth), factor(pass), "field(lon, lat, time=iid)"]}
    no yearly field: {terms: [s(depth), factor(pass), "field(lon, lat, time=none)"]}
    from 2004: {where: {<<: *north, year: {min: 2004}}}  # The survey of 2003 started late.
    vessel by year: {terms: [s(depth), factor(pass), re(year:vessel), "field(lon, lat, time=ar1)"]}

survey_index:  # the design-based total of the same hauls
  data: nwfsc_lingcod
  columns: {catch: total_catch_wt_kg, effort: Area_swept_ha}
  units: *units
  where: *north
  derive:
    stratum: >
      case when Latitude_dd < 42 then 'California' when Latitude_dd < 46 then 'Oregon' else 'Washington' end
      || case when Depth_m < 183 then ' shelf' else ' slope' end
  strata:
    tables: {bands: nwfsc_areas}
    sql: >
      select case when MIN_LAT_DD < 42 then 'California' when MIN_LAT_DD < 46 then 'Oregon' else 'Washington' end
        || case when MIN_DEPTH_M < 183 then ' shelf' else ' slope' end as stratum,
        sum(AREA_HECTARES) / 100 as "area (km2)"
      from bands where MIN_LAT_DD > 40.1 and MAX_DEPTH_M <= 400 group by stratum
