"""Notebook 00: what a fleet sees of a stock when its catchability is not constant."""

from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    section="introduction",
    keys="settings.IntroductionKeys",
    functions=["illustration.illustration"],
    results={"illustration.Illustration": Presenters("exhibits.beside_abundance")},
    in_paper=False,
)
