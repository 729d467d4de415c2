"""Sort files into samples. A file goes with counts only if its name fits them and no others."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from mmc._runtime.checks import listing
from mmc._runtime.warn import warn
from mmc.io._listing import ACCESSION, ROLES, TABLE, File

COUNTS = ROLES[: ROLES.index("unnamed_hdf5")]

IMAGES = ("hires", "lowres")
_USUAL_BINS = "square_008um"
_Words = tuple[str, ...]
# Ways to compare two labels, from the strictest. GEO adds an accession to the name of each file.
_LIKENESSES: list[Callable[[_Words], _Words]] = [
    lambda words: words,
    lambda words: tuple(word.casefold() for word in words if not ACCESSION.fullmatch(word)),
    lambda words: tuple(word for word in words if re.fullmatch(r"GSM\d+", word)),
]


@dataclass(eq=False)
class SampleFiles:
    """The counts of one sample in all their forms, and its other files with how well each fits."""

    root: Path
    home: tuple[str, ...]
    label: tuple[str, ...]
    forms: list[File] = field(default_factory=list)
    others: list[tuple[int, File]] = field(default_factory=list)
    strangers: list[File] = field(default_factory=list)
    bins: str = ""

    @property
    def counts(self) -> File:
        """The best form of the chosen bins: filtered before raw, and binary before text."""
        forms = (file for file in self.forms if file.bins == self.bins)
        return _only_best(((f.is_raw, ROLES.index(f.role), f.ending), f) for f in forms)

    def choose_bins(self, size: int | None) -> None:
        """Settle on one of the outputs of Visium HD."""
        present = sorted({file.bins for file in self.forms})
        usual = _USUAL_BINS if _USUAL_BINS in present else present[-1]
        self.bins = usual if size is None or not usual else f"square_{size:03}um"
        if self.bins not in present:
            raise ValueError(f"{self.root} has no bins of {size} µm, but {listing(present)}.")
        if size is None and len(present) > 1:
            warn(
                f"Reading {self.bins} of this Visium HD sample, which has {listing(present)}. "
                "For another, give `bin_size` or pass that folder."
            )

    def find(self, *roles: str) -> Path | None:
        """Return its file of one of these roles. Only images serve all sizes of bin."""
        counts = self.counts
        offers = [
            (
                (
                    fit,
                    f.bins != self.bins,
                    f.is_raw != counts.is_raw,
                    f.folders != counts.folders,
                    f.ending,
                ),
                f,
            )
            for fit, f in self.others
            if f.role in roles and (f.bins == self.bins or (f.role in IMAGES and not f.bins))
        ]
        return _only_best(offers).path if offers else None

    def require(self, what: str, *roles: str) -> Path:
        """Do `find`, or say `what` is missing."""
        if found := self.find(*roles):
            return found
        remedy = "Pass the instrument's whole output folder."
        if near := [file.path for file in self.strangers if file.role in roles]:
            remedy = (
                f"Nothing shows that any of {listing(near, 3)} is this sample's. Give a sample's "
                "files the same prefix, or a folder of their own."
            )
        raise FileNotFoundError(f"{self.counts.path} has no {what} beside it. {remedy}")


def sort_into_samples(root: Path, files: list[File], roles: Iterable[str]) -> list[SampleFiles]:
    """Make a sample of each file that has one of the `roles`, and hand the others out."""
    by_name: dict[tuple[_Words, _Words], SampleFiles] = {}
    roles = set(roles)
    for file in (file for file in files if file.role in roles):
        label = file.label(file.home)
        new = SampleFiles(root, file.home, label, bins=file.bins)
        by_name.setdefault((file.home, _words(label)), new).forms.append(file)
    for (home, words), sample in list(by_name.items()):
        # In a folder as plain as `raw_feature_bc_matrix`, a prefix makes no second sample.
        is_within = all(
            f.folders != home and not f._replace(around=()).label(home) for f in sample.forms
        )
        if words and is_within and (home, ()) in by_name:
            by_name[home, ()].forms += by_name.pop((home, words)).forms
    # Below a sample that has a folder to itself lie only its own further results.
    alone = {home for home, words in by_name if not words}
    by_home = defaultdict(list)
    for sample in by_name.values():
        if not any(sample.home[:depth] in alone for depth in range(len(sample.home))):
            by_home[sample.home].append(sample)
    for file in (file for file in files if file.role not in roles and file.role != TABLE):
        above = (file.folders[:depth] for depth in range(len(file.folders), -1, -1))
        if homes := [home for home in above if home in by_home]:
            _hand_out(file, by_home[homes[0]])
    return [sample for samples in by_home.values() for sample in samples]


def _hand_out(file: File, samples: list[SampleFiles]) -> None:
    fit, owners = _owners(file, samples)
    for sample in samples:
        # One list of genes may serve a whole series.
        if sample in owners and (len(owners) == 1 or file.role == "features"):
            sample.others.append((fit, file))
        else:
            sample.strangers.append(file)


def _owners(file: File, samples: list[SampleFiles]) -> tuple[int, list[SampleFiles]]:
    """Return how loosely the file's label had to be compared, and the samples that it then fits."""
    words = _words(file.label(samples[0].home))
    for fit, key in enumerate(_LIKENESSES):
        owners = [sample for sample in samples if key(_words(sample.label)) == key(words)]
        if owners and (key(words) or not fit):
            return fit, owners
    is_unlabelled = all(word.startswith("GSE") for word in words) or not any(
        s.label for s in samples
    )
    return len(_LIKENESSES), samples if is_unlabelled and file.lies_beside(samples[0].home) else []


def _words(label: tuple[str, ...]) -> _Words:
    return tuple(re.findall(r"[^_. ]+", " ".join(label)))


def _only_best(offers: Iterable[tuple[tuple[int, ...], File]]) -> File:
    """Return the file of the lowest rank. Those that share it must be copies of one file."""
    ranked = sorted(offers, key=lambda offer: offer[0])
    best = [file for rank, file in ranked if rank == ranked[0][0]]
    if len({_words(file.label(())) for file in best}) > 1:
        raise ValueError(
            f"Found {listing(file.path for file in best)} for one sample. Give each sample's files "
            "the same prefix, or a folder of their own."
        )
    return best[0]
