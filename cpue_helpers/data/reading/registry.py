"""Data sets by name: the simulated examples, and public files fetched once and checked against their SHA-256."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.core.resources import DATA

from . import downloading

HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Dataset:
    """A public file at a pinned address, with its credit and terms of use."""

    file: str
    address: str  # repository/commit/path
    sha256: str
    credit: str
    terms: str
    caution: str = ""  # for whoever reads a result
    advice: str = ""  # for whoever prepares the file

    @property
    def remark(self) -> str:
        return f"{self.caution} {self.advice}".strip()

    @property
    def url(self) -> str:
        return f"{HOST}/{quote(self.address)}"


_DFO, _ICES, _NOAA = "Fisheries and Oceans Canada", "ICES member countries", "NOAA Alaska Fisheries Science Center"
_FEDERAL, _UNSTATED = "US federal data, with no licence stated", "no licence stated"
_NWFSC, _MEDITS = "NOAA Northwest Fisheries Science Center", "the MEDITS survey programme"
_COURSE = "Alaskan fisheries, as compiled for Cunningham's course FISH 621"
_DATASETS = [
    Dataset(
        "bc_trawl.rda",
        "pbs-software/pbs-data/d2c0b9fbcacc43559ac302096061c6eb9207e66d/PBSdata/data/testdatC.rda",
        "7159c7f151b950d540b5578aca03a16654c66dbe832335a8859dd4f4304de1cf",
        _DFO,
        "GPL (>= 2)",
        "A sample for demonstration, whose vessel numbers are invented. Its last year stops after three months.",
    ),
    Dataset(
        "wcpfc_longline.csv",
        "jcvdav/LSMPA_spillover/3e8c8112cf87da9f387690a485e4bff19061d217/"
        "data/raw/RFMO_data/WCPFC/WCPFC_L_PUBLIC_BY_FLAG_YR_7/WCPFC_L_PUBLIC_BY_FLAG_YR.CSV",
        "b1ac40cd484ebe7b040049b272b2ca51ca04d7baa9a7ca38d78b8b329f9619b2",
        "Western and Central Pacific Fisheries Commission",
        "public domain",
        "Where fewer than three vessels fished, the publisher replaced the figures with zeros.",
    ),
    Dataset(
        "goa_pop_hauls.csv",
        "jonah-bacon/FISH621/45e5226f6749870f1fca0c72905e1d2786154448/GOA BTS POP.csv",
        "306f1cb077a5dfe7b1fdac9250471fff0c46acdcf2cb44eaf0b079f690378210",
        _NOAA,
        _FEDERAL,
    ),
    Dataset(
        "goa_strata.csv",
        "jonah-bacon/FISH621/45e5226f6749870f1fca0c72905e1d2786154448/Stratum Descriptions.csv",
        "25678ba4b93b6ef1f2344b81c1c5848ed267e7a3ad74cf61f6d3090a04675b15",
        _NOAA,
        _FEDERAL,
        "It lists several surveys, whose stratum numbers overlap.",
    ),
    Dataset(
        "goa_pop_official.csv",
        "afsc-assessments/goa_pop/101651460c16d9bb7ff40c5a2c5cc1ddfbf52858/"
        "2021/Get Data/POP/ASSESSMENT DATA FILES/Raw Assessment Data/trawl survey biom/GOA_BIOMASS_TOTAL.csv",
        "f122634c0819444f4f7fc9cd326c3e48edef321764e030a8df315a38793a988a",
        _NOAA,
        _FEDERAL,
    ),
    Dataset(
        "goa_pop_lengths.csv",
        "afsc-assessments/goa_pop/101651460c16d9bb7ff40c5a2c5cc1ddfbf52858/"
        "2021/Get Data/POP/ASSESSMENT DATA FILES/Raw Assessment Data/trawl survey size comp/Length freq data.csv",
        "91cb6e49d36a38e6b9366abb07350470c04df1f0264a9c455aa2f2000d862701",
        _NOAA,
        _FEDERAL,
    ),
    Dataset(
        "goa_pop_ages.csv",
        "afsc-assessments/goa_pop/101651460c16d9bb7ff40c5a2c5cc1ddfbf52858/"
        "2021/Get Data/POP/ASSESSMENT DATA FILES/Raw Assessment Data/trawl survey age comp/Age specimen data.csv",
        "28e6b947fcee05195fc09a2d34cf87c0fdfe9949458c8b6a19641f30927f58fd",
        _NOAA,
        _FEDERAL,
    ),
    Dataset(
        "turbot_north_sea.txt",
        "ices-eg/wg_IBPTur.27.4/1b9b36843d9bd03e4eba52814ce129932d2d3186/IBP_2018/Lowestoft_files/fleet.txt",
        "a9c787e6d1a9cc1e137b7e9af96c0c208a2e2f94a81777adba6e41c9b1b5d2bc",
        _ICES,
        _UNSTATED,
    ),
    Dataset(
        "hake_south.low",
        "iagomosqueira/ICESSAI/aa123213719c79f340e2c196ca02a0ada55bc3b8/RDemos/R05_MSE/data/shake/tun06.low",
        "33d33f1e9239234fa6c7b6e988ed93046e911fd22b4bb9c49eb1a038f976603c",
        _ICES,
        _UNSTATED,
        "The file does not say which series are surveys; only their names suggest it.",
    ),
    Dataset(
        "mackerel_survey.dat",
        "fishfollower/SAM/c6cfd035c7de59f7b3421dde31901efbca4cb0e8/stockassessment/tests/mack/survey.dat",
        "1e30e9f41d8c4d9df7ecebeceedcc288a091b03dba7433c4da9c0967cc9acf58",
        _ICES,
        "GPL-2",
    ),
    Dataset(
        "haddock_survey.dat",
        "fishfollower/SAM/c6cfd035c7de59f7b3421dde31901efbca4cb0e8/testmore/neaHaddockPredVar/survey.dat",
        "cefd474c1941a49ad71c09a4149047ead84eb15644ec144fbf03c563c9e5a238",
        _ICES,
        "GPL-2",
    ),
    Dataset(
        "pcod.rda",
        "pbs-assess/sdmTMB/d80470a2311333d3c77a284bb3eccd7c1530ac23/data/pcod.rda",
        "b38b59dafb75b10c5008d01f8dcf9aace4002edf3a5e1f4699f760a63d75ec6c",
        _DFO,
        "GPL-3",
    ),
    Dataset(
        "qcs_grid.rda",
        "pbs-assess/sdmTMB/d80470a2311333d3c77a284bb3eccd7c1530ac23/data/qcs_grid.rda",
        "a158d1d3241cfca62b8652c90177ba2789316e812460cf9004f437406ff10a54",
        _DFO,
        "GPL-3",
    ),
    Dataset(
        "dfo_longline_sets.csv",
        "markusmin/ESA_RF/c3adab8ffa5a3da437abff3a45cc42e452ea02fc/"
        "hook_and_line_data/DFO_inside_north_hard_bottom_longline_surveys/INS-N_EFFORT.csv",
        "f5eaf6274295e56b8784ef4d2ac772646f03157876189a9749d59601271d466e",
        _DFO,
        _UNSTATED,
        "Set numbers start again on each trip, so it takes both to identify a set.",
    ),
    Dataset(
        "dfo_longline_catch.csv",
        "markusmin/ESA_RF/c3adab8ffa5a3da437abff3a45cc42e452ea02fc/"
        "hook_and_line_data/DFO_inside_north_hard_bottom_longline_surveys/INS-N_catch.csv",
        "9cf9f4984f479c2cfb32e4e446a3827c0bde0b24021ca59c0c1fb7c1a90aa4d0",
        _DFO,
        _UNSTATED,
        "It lists only what was caught, so a species' zeros must come from the list of sets. A species may have two "
        "rows in one set.",
    ),
    Dataset(
        "nwfsc_lingcod.rda",
        "pfmc-assessments/nwfscSurvey/ca3ce0b068e4b7a033a7b7e0267853db50f924ff/data/catch_nwfsc_combo.rda",
        "bfa202af0b449bd344b631e25066f2382b2653090c49e5857eb92665885c819f",
        _NWFSC,
        "GPL (>= 3)",
        advice="The hauls carry no strata. Form them from depth and latitude, to match the bands of nwfsc_areas.",
    ),
    Dataset(
        "nwfsc_areas.rda",
        "pfmc-assessments/nwfscSurvey/ca3ce0b068e4b7a033a7b7e0267853db50f924ff/data/SA3_v2021.1.rda",
        "de5b5224470313c238abf247895aebf867cdf86f20a78cb45c4a31c120d1d91e",
        _NWFSC,
        "GPL (>= 3)",
        "Its areas are in hectares, for bands that are finer than the survey's strata.",
    ),
    Dataset(
        "datras_exchange.zip",
        "DTUAqua/DATRAS/c42ff3c451e2975e1bb5f76a42239851cb765867/DATRAS/inst/exchange/Exchange1.zip",
        "44830b13e9af7115581562a95319ff2ff72e89f037b0aae94956b6bfc2a93bfe",
        _ICES,
        _UNSTATED,
        "One file holds the hauls (HH), lengths (HL) and ages (CA). Distances are in metres. The archive includes a "
        "disclaimer from ICES.",
    ),
    Dataset(
        "medits_hauls.rda",
        "cran/MEDITS/19fc59d0079f0aa1f7092d71e2a98c62e0af38bd/data/TA.rda",
        "471f757bc0ed63bca6eff3aa346b9cd91c4c07c23cbc8f6a8b33c5fc85b9587f",
        _MEDITS,
        "GPL-3",
        "The distance towed is in metres, but the opening between the wings is in decimetres.",
    ),
    Dataset(
        "medits_catch.rda",
        "cran/MEDITS/19fc59d0079f0aa1f7092d71e2a98c62e0af38bd/data/TB.rda",
        "ce4ed21fe9d93f0aae8cb9e87efa82bda6b06d0e657c7eb143044104e3f74e17",
        _MEDITS,
        "GPL-3",
        advice="Hauls that caught none of a species have no row for it. Take them from medits_hauls.",
    ),
    Dataset(
        "medits_strata.rda",
        "cran/MEDITS/19fc59d0079f0aa1f7092d71e2a98c62e0af38bd/data/stratification_scheme.rda",
        "feba588bdbf660adb30970fbd6728bb021bb23cf8af74dbb6f68e8ff5e070c13",
        _MEDITS,
        "GPL-3",
        advice="It covers many areas of the survey. Select the one that the hauls come from.",
    ),
    Dataset(
        "megrim_indices.RData",
        "ejardim/a4asandbox/e4e0b28a5c25aca0fff88d37a5a285bd612e7ea4/2024_meg8c9a/meg8c9aIndices.RData",
        "7e94b45bff5cc6108599dfec1c876196973a3d96fff4b646a2efcb86e7429602",
        _ICES,
        _UNSTATED,
        "Only the names of the series tell the survey from the fleets.",
    ),
    Dataset(
        "halibut_cpue.csv",
        "jonah-bacon/FISH621/45e5226f6749870f1fca0c72905e1d2786154448/Halibut CPUE.csv",
        "0b08e842cb43a6f2be6714c3fcf8af9e7bbf3bdca3396ddf32941bfe94597a49",
        _COURSE,
        _UNSTATED,
        "Column U is already a catch rate.",
    ),
    Dataset(
        "scallop_cpue.csv",
        "jonah-bacon/FISH621/45e5226f6749870f1fca0c72905e1d2786154448/Scallop CPUE.csv",
        "ad66fede6198c769d37df3f9a241c01ddd67c97117ebb5c7ce4ff6ae04cafe12",
        _COURSE,
        _UNSTATED,
        "Catch is given twice, as meat and as whole weight.",
    ),
]
REGISTRY = {Path(dataset.file).stem: dataset for dataset in _DATASETS}


def examples() -> dict[str, Path]:
    """The simulated tables that ship with the package."""
    return {path.stem: path for path in sorted(DATA.glob("simulated_*.csv"))}


def is_name(source: str) -> bool:
    """Whether `source` names a data set rather than a path."""
    return source in REGISTRY or source in examples()


def is_simulated(source: str | os.PathLike[str]) -> bool:
    """Whether a name or path is that of a simulated example, or of a student's own copy of one."""
    return Path(source).name.startswith("simulated_")


def sha256(path: Path) -> str:
    """A file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _short(path: Path) -> Path:
    """A message may be published, and a whole path tells of the computer."""
    return Path(*path.parts[-1 if path.parent.is_dir() else -2 :]) if path.is_absolute() else path


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that a path or a data set's name stands for."""
    path = Path(source).expanduser()
    if path.is_file():
        return path
    if str(source) in REGISTRY:
        return _fetch(REGISTRY[str(source)])
    if str(source) in examples():
        return examples()[str(source)]
    if path.is_dir():
        raise InputError(f"{_short(path)} is a folder. Name a file in it.")
    nearby = [file.name for file in path.parent.iterdir() if file.is_file()] if path.parent.is_dir() else []
    hint = suggest(path.name, [*nearby, *REGISTRY, *examples()])
    raise InputError(f"There is no file or data set {_short(path)}. Paths start from the study file's folder. {hint}")


def _places(dataset: Dataset) -> tuple[Path | None, Path]:
    """The user's own copy if there is one, and where a download is kept."""
    import platformdirs

    held = os.environ.get("CPUE_DATA_DIR")
    copy = Path(held) / dataset.file if held else None
    return copy if copy and copy.is_file() else None, platformdirs.user_cache_path("cpue_helpers") / dataset.file


def is_at_hand(name: str) -> bool:
    """Whether a public data set is on this computer."""
    copy, cached = _places(REGISTRY[name])
    return bool(copy) or cached.is_file()


def _fetch(dataset: Dataset) -> Path:
    copy, cached = _places(dataset)
    if copy:
        if sha256(copy) != dataset.sha256:
            raise InputError(f"{copy} is not the registered file: its SHA-256 differs. Get it from {dataset.url}")
        return copy
    try:
        return downloading.fetch(dataset.url, dataset.sha256, cached)
    except downloading.DownloadError as cause:
        raise InputError(
            f"{dataset.file} is not on this computer, and the download failed: {cause}. Get it from {dataset.url} and "
            f"save it as {cached}, or as {dataset.file} in a folder named by the variable CPUE_DATA_DIR."
        ) from None
