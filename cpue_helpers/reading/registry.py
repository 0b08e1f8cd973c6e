"""Data sets by name: the simulated examples, and public files fetched once and checked against their SHA-256."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, suggest
from ..resources import DATA

HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Dataset:
    """A public file at a pinned address, with its credit and terms of use."""

    file: str
    address: str  # repository/commit/path
    sha256: str
    credit: str
    terms: str
    caution: str = ""

    @property
    def url(self) -> str:
        return f"{HOST}/{self.address.replace(' ', '%20')}"


_DFO, _ICES, _NOAA = "Fisheries and Oceans Canada", "ICES member countries", "NOAA Alaska Fisheries Science Center"
_FEDERAL, _UNSTATED = "US federal data, with no licence stated", "no licence stated"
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
        raise InputError(f"{source} is a folder. Name a file in it.")
    nearby = [file.name for file in path.parent.iterdir() if file.is_file()] if path.parent.is_dir() else []
    hint = suggest(path.name, [*nearby, *REGISTRY, *examples()])
    raise InputError(f"There is no file or data set {source}. Paths start from the study file's folder. {hint}")


def _fetch(dataset: Dataset) -> Path:
    import pooch

    held = os.environ.get("CPUE_DATA_DIR")
    if held and (copy := Path(held) / dataset.file).is_file():
        if sha256(copy) != dataset.sha256:
            raise InputError(f"{copy} is not the registered file: its SHA-256 differs. Get it from {dataset.url}")
        return copy
    cache = pooch.os_cache("cpue_helpers")
    pooch.get_logger().setLevel("ERROR")
    try:
        download = pooch.HTTPDownloader(timeout=30)
        return Path(pooch.retrieve(dataset.url, dataset.sha256, dataset.file, cache, downloader=download))
    except (OSError, ValueError) as error:
        cause = "what arrived has the wrong SHA-256" if type(error) is ValueError else "the download failed"
        raise InputError(
            f"{dataset.file} is not on this computer, and {cause}. Get it from {dataset.url} and save it as "
            f"{cache / dataset.file}, or as {dataset.file} in a folder named by the variable CPUE_DATA_DIR."
        ) from None
