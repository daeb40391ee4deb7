"""The four ODE clocks behind Akman et al. 2012, with the constants of their BioModels entries (CC0)."""

from collections.abc import Callable

from ._model import Model


def _values(text: str) -> dict[str, float]:
    return {name: float(value) for name, value in (item.split("=") for item in text.split())}


def _shuttle(cytosol: str, nucleus: str, inward: str, outward: str) -> list[tuple[str, str]]:
    return [(f"{cytosol} -> {nucleus}", f"{inward} * {cytosol}"), (f"{nucleus} -> {cytosol}", f"{outward} * {nucleus}")]


def neurospora_1loop() -> Model:
    """Leloup, Gonze and Goldbeter 1999; BIOMD0000000299. The light input is added to it."""
    return Model(
        _values("M=0.1 FC=0.1 FN=0.1"),
        _values("vs=1.6 amp=0.4 KI=1 n=4 vm=0.505 Km=0.5 ks=0.5 vd=1.4 Kd=0.13 k1=0.5 k2=0.6"),
        [
            ("-> M", "(vs + amp * L) * rep(FN, KI, n)"),
            ("M ->", "vm * mm(M, Km)"),
            ("-> FC", "ks * M"),
            ("FC ->", "vd * mm(FC, Kd)"),
            *_shuttle("FC", "FN", "k1", "k2"),
        ],
        genes={"frq": "M", "FRQ": "FC + FN"},
        size=25,
        name="neurospora-1loop",
    )


def neurospora_2loop() -> Model:
    """Akman et al. 2008, model 1; BIOMD0000000295. `amp` is assumed, as in the one-loop model."""
    return Model(
        _values(
            "MF=0.725579308537909 FC=2.46246334204771 FN=1.84400040515923 FCp=2.7123114824279 FNp=2.74224951500791"
        ),
        _values("""vs=1.2236333742524 ki=5.04543346939346 n=6.3958 vm=0.885376326739544 km=0.0846004096489894
            ks=0.313846476998244 vd=0.161111487362275 k1n=0.222636680929471 k2n=0.331484503209686
            ksp=0.294840169149965 vdp=0.139750313979272 k1np=0.272306464006464 k2np=0.295420749525813 amp=0.4"""),
        [
            ("-> MF", "(vs + amp * L) * rep(FN + FNp, ki, n)"),
            ("MF ->", "vm * mm(MF, km)"),
            ("-> FC", "ks * MF"),
            ("FC ->", "vd * FC"),
            *_shuttle("FC", "FN", "k1n", "k2n"),
            ("-> FCp", "ksp * MF"),
            ("FCp ->", "vdp * FCp"),
            *_shuttle("FCp", "FNp", "k1np", "k2np"),
        ],
        genes={"frq": "MF", "FRQ1": "FC + FN", "FRQ2": "FCp + FNp"},
        size=50,
        name="neurospora-2loop",
    )


def _gene(letter: str, transcription: str, constants: str) -> list[tuple[str, str]]:
    """An Arabidopsis gene: mRNA, and protein in the cytosol and the nucleus, each degraded saturably."""
    mrna, cytosol, nucleus = f"c{letter}m", f"c{letter}c", f"c{letter}n"
    translation, inward, outward, *decay = constants.split()
    pools = zip((mrna, cytosol, nucleus), decay[::2], decay[1::2], strict=True)
    return [
        (f"-> {mrna}", transcription),
        (f"-> {cytosol}", f"{translation} * {mrna}"),
        *_shuttle(cytosol, nucleus, inward, outward),
        *((f"{pool} ->", f"{fastest} * mm({pool}, {half})") for pool, fastest, half in pools),
    ]


def _arabidopsis(lhy_transcription: str) -> list[tuple[str, str]]:
    return [
        *_gene("L", lhy_transcription, "p1 r1 r2 m1 k1 m2 k2 m3 k3"),
        *_gene("T", "n2 * act(cYn, g2, b) * rep(cLn, g3, c)", "p2 r3 r4 m4 k4 ((1-L)*m5+m6) k5 ((1-L)*m7+m8) k6"),
        *_gene("X", "n3 * act(cTn, g4, d)", "p3 r5 r6 m9 k7 m10 k8 m11 k9"),
        *_gene(
            "Y",
            "(L * q2 * cPn + (L * n4 + n5) * rep(cTn, g5, e)) * rep(cLn, g6, f)",
            "p4 r7 r8 m12 k10 m13 k11 m14 k12",
        ),
        ("-> cPn", "(1 - L) * p5"),
        ("cPn ->", "m15 * mm(cPn, k13) + q3 * L * cPn"),
    ]


_LOCKE_2005 = _values("""q1=2.4514 n1=5.1694 a=3.3064 g1=0.876738488 m1=1.5283 k1=1.817
    p1=0.8295 r1=16.8363 r2=0.1687 m2=20.44 k2=1.5644 m3=3.6888 k3=1.2765
    n2=3.0087 b=1.0258 g2=0.036805783 g3=0.26593318 c=1.0258 m4=3.8231 k4=2.5734
    p2=4.324 r3=0.3166 r4=2.1509 m5=0.0013 m6=3.1741 k5=2.7454 m7=0.0492 m8=4.0424 k6=0.4033
    n3=0.2431 d=1.4422 g4=0.538811228 m9=10.1132 k7=6.5585
    p3=2.147 r5=1.0352 r6=3.3017 m10=0.2179 k8=0.6632 m11=3.3442 k9=17.1111
    q2=2.40178 n4=0.0857 n5=0.1649 g5=1.17803247 g6=0.064455137 e=3.6064 f=1.0237 m12=4.297 k10=1.7303
    p4=0.2485 r7=2.2123 r8=0.2002 m13=0.1347 k11=1.8258 m14=0.6114 k12=1.8066 p5=0.5 m15=1.2 k13=1.2 q3=1""")
_TRANSCRIPTS = {"LHY": "cLm", "TOC1": "cTm", "X": "cXm", "Y": "cYm"}


def arabidopsis_2loop() -> Model:
    """Locke et al. 2005; BIOMD0000000055."""
    return Model(
        _values("""cLm=0.539 cLc=0.015 cLn=0.0855 cTm=0.456 cTc=8.7 cTn=0.4 cXm=0.08 cXc=1.34 cXn=0.4
            cYm=0.037 cYc=0.004 cYn=0.013 cPn=0.835"""),
        _LOCKE_2005,
        _arabidopsis("L * q1 * cPn + n1 * act(cXn, g1, a)"),
        genes=_TRANSCRIPTS,
        free_run="LL",
        size=1000,
        name="arabidopsis-2loop",
    )


def arabidopsis_3loop() -> Model:
    """Locke et al. 2006; BIOMD0000000089."""
    changed = _values("""q1=4.1954 n0=0.05 g0=1 alpha=4 n1=7.8142 a=1.2479 g1=3.1383 m1=1.999 k1=2.392
        q4=2.4514 n6=8.0706 g7=0.0004 g=1.0258 m16=12.2398 k14=10.3617
        p6=0.2907 r9=0.2528 r10=0.2212 m17=4.4505 k15=0.0703 m18=0.0156 k16=0.6104
        g2=0.0368 g3=0.2658 g4=0.5388 g5=1.178 g6=0.0645 q2=2.4017""")
    return Model(
        _values("""cLm=0.4625 cLc=0.0132 cLn=0.0699 cTm=0.4303 cTc=10.2965 cTn=0.5402 cXm=0.0957 cXc=1.5413
            cXn=0.4585 cYm=0.0303 cYc=0.0041 cYn=0.0122 cPn=0.8476 cAm=14.6921 cAc=0.7027 cAn=0.8648"""),
        _LOCKE_2005 | changed,
        _arabidopsis("rep(cAn, g0, alpha) * (L * (q1 * cPn + n0) + n1 * act(cXn, g1, a))")
        + _gene("A", "L * q4 * cPn + n6 * act(cLn, g7, g)", "p6 r9 r10 m16 k14 m17 k15 m18 k16"),
        genes=_TRANSCRIPTS | {"PRR": "cAm"},
        free_run="LL",
        size=1000,
        name="arabidopsis-3loop",
    )


CLOCKS: dict[str, Callable[[], Model]] = {
    build.__name__.replace("_", "-"): build
    for build in (neurospora_1loop, neurospora_2loop, arabidopsis_2loop, arabidopsis_3loop)
}
