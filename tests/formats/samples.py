"""One small model in each format, and what it must be read as."""

import struct
from pathlib import Path

import pyomo.environ as pyo

FOLDER = Path(__file__).parent
TEXTS = {
    suffix: (FOLDER / f"small.{suffix}").read_text(encoding="utf-8")
    for suffix in ("lp", "mps", "nl", "col", "row")
}


def put(model, **values):
    for name, value in values.items():
        model.x[name].set_value(value, skip_validation=True)


def rows_of(model):
    return {name: (row.lb, row(), row.ub) for name, row in model.c.items()}


def assert_is_small(m):
    put(m, x=2, y=-3, b=1, k=5)
    columns = {name: (*v.bounds, v.is_integer()) for name, v in m.x.items()}
    assert columns == {"x": (-1, 4, 0), "y": (None, 2, 0), "b": (0, 1, 1), "k": (0, 5, 1)}
    assert rows_of(m) == {"limit": (None, 9, 4), "größe": (-40, -20, None), "tie": (0.5,) * 3}
    assert (m.obj(), m.obj.sense) == (4 + 3 + 15 - 18 - 4 + 7.5, pyo.maximize)
    assert [[v.index() for v in s.get_variables()] for s in m.sos2.values()] == [["y", "x", "k"]]


def binary_nl(text, order="<"):
    """The binary form of a text NL file, with short and long constants where they fit."""
    lines = [line.partition("#")[0].strip() for line in text.splitlines()]
    lines[5] = f"0 0 {1 if order == '<' else 2} 1"
    content, segment = ("b" + "\n".join(lines[:10])[1:] + "\n").encode(), ""
    for line in lines[10:]:
        letter = line[0] if line[0].isalpha() or segment in ("r", "b") else ""
        fields = line[len(letter) :].split()
        if letter.isalpha():
            segment = line[:2] if letter == "S" else letter
        if letter == "n" and float(fields[0]).is_integer():
            letter, codes = ("s", "h") if float(fields[0]) > 0 else ("l", "i")
        elif letter == "n" or letter.isdigit():
            codes = "dd"
        else:
            codes = "iii" if letter or segment == "S0" else "id"
        name = fields.pop().encode() if letter == "S" else b""
        content += letter.encode()
        for code, field in zip(codes, fields):
            content += struct.pack(order + code, float(field) if code == "d" else int(float(field)))
        content += struct.pack(order + "i", len(name)) + name if name else b""
    return content
