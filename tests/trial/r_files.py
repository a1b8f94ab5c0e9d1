"""Write R files whose columns have attributes, as R's dates and haven's labels do."""

import gzip
import struct


def _vector(values, attributes=None):
    """In R's XDR format. The values are all text, all numbers or all vectors."""
    is_text, is_list = (isinstance(values[0], kind) for kind in (str, bytes))
    kind = 16 if is_text else 19 if is_list else 14
    parts = [struct.pack(">ii", kind | bool(attributes) << 9, len(values))]
    parts += [_text(v) if is_text else v if is_list else struct.pack(">d", v) for v in values]
    for name, value in (attributes or {}).items():
        parts += [struct.pack(">ii", 2 | 1 << 10, 1), _text(name)]
        is_named = isinstance(value, dict)
        parts.append(
            _vector([*value.values()], {"names": [*value]}) if is_named else _vector(value)
        )
    return b"".join(parts) + (struct.pack(">i", 254) if attributes else b"")


def _text(text):
    return struct.pack(">ii", 9 | 8 << 12, len(text.encode())) + text.encode()


def save_rds(folder, frame, **attributes):
    """Each keyword is a column, with its attributes as lists."""
    columns = [_vector(frame[name].tolist(), attributes.get(name)) for name in frame]
    body = _vector(columns, {"names": list(frame), "class": ["data.frame"]})
    path = folder / "trial.rds"
    path.write_bytes(gzip.compress(b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300) + body))
    return path
