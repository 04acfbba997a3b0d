"""The order of the sections of a RAW file, and of the fields on each line, by version.

Sections and fields have the names that RAWX gives them, so that both formats become the same records.
"""

Line = list[str]

VERSIONS = (32, 33, 34, 35)
CASE = ["ic", "sbase", "rev", "xfrrat", "nxfrat", "basfrq"]

# What the messages call a record, and the fields that tell it from the others of its section.
SECTIONS = {
    "caseid": ("the case", ""),
    "general": ("the system-wide data", ""),
    "solver": ("the solver's options", ""),
    "bus": ("bus", "ibus"),
    "load": ("load", "ibus loadid"),
    "fixshunt": ("fixed shunt", "ibus shntid"),
    "generator": ("generator", "ibus machid"),
    "acline": ("branch", "ibus jbus ckt"),
    "sysswd": ("switching device", "ibus jbus ckt"),
    "transformer": ("transformer", "ibus jbus kbus ckt"),
    "area": ("area", "iarea"),
    "twotermdc": ("two-terminal DC line", "name"),
    "vscdc": ("VSC DC line", "name"),
    "impcor": ("impedance correction table", "itable"),
    "ntermdc": ("multi-terminal DC line", "name"),
    "ntermdcconv": ("converter", "name ib"),
    "ntermdcbus": ("DC bus", "name idc"),
    "ntermdclink": ("DC link", "name idc jdc dcckt"),
    "msline": ("multi-section line", "ibus jbus mslid"),
    "zone": ("zone", "izone"),
    "iatrans": ("inter-area transfer", "arfrom arto trid"),
    "owner": ("owner", "iowner"),
    "facts": ("FACTS device", "name"),
    "swshunt": ("switched shunt", "ibus shntid"),
    "gne": ("GNE device", "name"),
    "indmach": ("induction machine", "ibus imid"),
    "sub": ("substation", "isub"),
    "subnode": ("substation node", "isub inode"),
    "subswd": ("substation switch", "isub inode jnode swdid"),
    "subterm": ("substation terminal", "isub inode"),
}

_ORDER = """bus load fixshunt generator acline sysswd transformer area twotermdc vscdc impcor ntermdc msline zone
    iatrans owner facts swshunt gne indmach sub"""
_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"


def order(version: int) -> list[str]:
    return [section for section in _ORDER.split() if section != "sysswd" or version >= 34]


def layouts(version: int) -> dict[str, list[Line]]:
    """The lines of a record of each section. A field that a later version has appended is simply absent before it."""

    def since(first: int, fields: str) -> str:
        return fields if version >= first else ""

    def with_node(before: str, node: str, after: str) -> str:
        """The number of a regulated node ends the line in version 34, and follows its bus from version 35."""
        return f"{before} {node} {after}" if version >= 35 else f"{before} {after} {since(34, node)}"

    rates = " ".join(f"rate{n}" for n in range(1, 13 if version >= 34 else 4))
    blocks = " ".join(f"{since(35, f's{n}')} n{n} b{n}" for n in range(1, 9))
    machine = f"mbase zr zx rt xt gtap stat rmpct pt pb {since(35, 'baslod')} {_OWNERS} wmod wpf"
    shunt = f"ibus {since(35, 'shntid')} modsw adjm stat vswhi vswlo swreg"
    facts = "name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner set1 set2 vsref fcreg"
    winding = with_node(
        f"windv# nomv# ang# {rates.replace('rate', 'wdg#rate')} cod# cont#",
        "node#",
        "rma# rmi# vma# vmi# ntp# tab# cr# cx# cnxa#",
    )
    lcc = with_node("ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic#", "nd#", "if# it# id# xcap#")
    vsc = with_node(
        "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# maxq# minq# vsreg#", "nreg#", "rmpct#"
    )
    lines = {
        "bus": ["ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"],
        "load": ["ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp dgenq dgenm loadtype"],
        "fixshunt": ["ibus shntid stat gl bl"],
        "generator": [with_node("ibus machid pg qg qt qb vs ireg", "nreg", machine)],
        "acline": [f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} {rates} gi bi gj bj stat met len {_OWNERS}"],
        "sysswd": [f"ibus jbus ckt xpu {rates} stat nstat met stype name"],
        "transformer": [
            f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp zcod",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
            *(winding.replace("#", n) for n in "123"),
        ],
        "area": ["iarea isw pdes ptol arname"],
        "twotermdc": [
            "name mdc rdc setvl vschd vcmod rcomp delti met dcvmin cccitmx cccacc",
            *(lcc.replace("#", end) for end in "ri"),
        ],
        "vscdc": [f"name mdc rdc {_OWNERS}", *(vsc.replace("#", end) for end in "12")],
        "impcor": ["itable tap refact imfact"],
        "ntermdc": ["name nconv ndcbs ndcln mdc vconv vcmod vconvn"],
        "ntermdcconv": ["name ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl dcpf marg cnvcod"],
        "ntermdcbus": ["name idc ib area zone dcname idc2 rgrnd owner"],
        "ntermdclink": ["name idc jdc dcckt met rdc ldc"],
        "msline": ["ibus jbus mslid met " + " ".join(f"dum{n}" for n in range(1, 10))],
        "zone": ["izone zoname"],
        "iatrans": ["arfrom arto trid ptran"],
        "owner": ["iowner owname"],
        "facts": [with_node(facts, "nreg", "mname")],
        "swshunt": [with_node(shunt, "nreg", f"rmpct rmidnt binit {blocks}")],
        "gne": ["name stat"],
        "indmach": ["ibus imid stat"],
        "sub": ["isub name lati long srg"],
        "subnode": ["isub inode name ibus stat vm va"],
        "subswd": ["isub inode jnode swdid name type stat nstat xpu rate1 rate2 rate3"],
        "subterm": ["isub ibus inode type jbus kbus eqid"],
    }
    return {section: [line.split() for line in record] for section, record in lines.items()}
