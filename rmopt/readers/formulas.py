"""From a material's common name or rough formula to its chemical elements."""

import re

_ELEMENTS = (
    "Ag silver, Al aluminium aluminum, Ar argon, As arsenic arsenide, Au gold, B boron, Ba barium, Be "
    "beryllium, Bi bismuth, Br bromide, C carbon carbide, Ca calcium, Cd cadmium, Ce cerium, Cl chloride, "
    "Co cobalt, Cr chromium chrome, Cs caesium cesium, Cu copper, Dy dysprosium, Er erbium, Eu europium, F "
    "fluoride, Fe iron, Ga gallium, Gd gadolinium, Ge germanium, H hydrogen hydride, He helium, Hf hafnium,"
    " Hg mercury, Ho holmium, I iodide, In indium, Ir iridium, K potassium, Kr krypton, La lanthanum, Li "
    "lithium, Lu lutetium, Mg magnesium, Mn manganese, Mo molybdenum, N nitrogen nitride, Na sodium, Nb "
    "niobium, Ne neon, Ni nickel, O oxygen oxide, Os osmium, P phosphorus phosphide, Pb lead, Pd palladium,"
    " Pr praseodymium, Pt platinum, Rb rubidium, Re rhenium, Rh rhodium, Ru ruthenium, S sulfur sulfide "
    "sulphide, Sb antimony antimonide, Sc scandium, Se selenium selenide, Si silicon, Sn tin, Sr strontium,"
    " Ta tantalum, Tb terbium, Te tellurium telluride, Th thorium, Ti titanium, Tl thallium, Tm thulium, V "
    "vanadium, W tungsten, Xe xenon, Y yttrium, Yb ytterbium, Zn zinc, Zr zirconium, NbO niobate, TaO "
    "tantalate, TiO titanate, BO borate, CO carbonate, VO vanadate, PO phosphate, SO sulfate, WO tungstate,"
    " MoO molybdate, AlO aluminate"
)
FORMULA_OF = {name: formula for formula, *names in map(str.split, _ELEMENTS.split(", ")) for name in names}
_SYMBOLS = {symbol for formula in FORMULA_OF.values() for symbol in re.findall("[A-Z][a-z]?", formula)}
_TRADE_NAMES = (
    "SiO2 silica fusedsilica quartz, Al2O3 sapphire alumina, TiO2 titania rutile anatase, HfO2 hafnia, "
    "ZrO2 zirconia, Ta2O5 tantala, Y2O3 yttria, H2O water ice, C diamond graphite graphene, CaCO3 calcite, "
    "CaF2 fluorite, BN hbn, Si asi csi polysilicon, In2O3-SnO2 ito, Al-ZnO azo, Ge2Sb2Te5 gst, BaB2O4 bbo, "
    "LiNbO3 ln, BaTiO3 bto, SrTiO3 sto, KTiOPO4 ktp, KH2PO4 kdp, Y3Al5O12 yag, ZrO2-Y2O3 ysz, Cu-Zn brass, "
    "CH3NH3PbI3 mapbi3 perovskite, poly_methyl_methacrylate pmma, polydimethylsiloxane pdms, "
    "polyethylene_terephthalate pet, polyvinyl_alcohol pva, propanol ipa isopropanol, Kapton polyimide"
)
BOOK_OF = {name: book for book, *names in map(str.split, _TRADE_NAMES.split(", ")) for name in names}


def elements_of(text: str) -> frozenset[str]:
    """Of "Si3N4", "SiNx" or "silicon nitride". None if the text is no formula and no such name."""
    words = [
        re.sub(r"^(di|tri|mon|pent|tetra)(?=ox|sul|sel|tel|flu)", "", each)
        for each in re.split(r"[\s_]+", text.lower())
    ]
    if all(word in FORMULA_OF for word in words):
        text = "".join(FORMULA_OF[word] for word in words)
    pieces = re.findall(r"[A-Z][a-w]?|[^\d.xy_()\s:-]", text)
    return frozenset(pieces) if _SYMBOLS.issuperset(pieces) else frozenset()
