"""Copies of the first weights, with other metadata."""

from itk_mld.solvers.learned.network import open_weights


def _field(number, content):
    """A short field of a protocol buffer."""
    return bytes([number << 3 | 2, len(content)]) + content


def write_weights(path, **metadata):
    """Fields that follow a message are merged into it. Number 14 is a model's metadata."""
    entries = (_field(1, k.encode()) + _field(2, str(v).encode()) for k, v in metadata.items())
    path.write_bytes(open_weights("0.2").model + b"".join(_field(14, each) for each in entries))
    return path
