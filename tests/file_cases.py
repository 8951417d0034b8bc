"""A small tensor in text, and ways to check what `read` makes of a file."""

import numpy as np

import ttals

ROWS = [(2, 3, 1, "1.5"), (1, 1, 1, "-2"), (4, 2, 2, "0.25"), (1, 3, 2, "1000")]

DENSE = np.zeros((4, 3, 2))
for *indices, value in ROWS:
    DENSE[tuple(index - 1 for index in indices)] = float(value)


def table(separator=" ", end="\n", cell="{}"):
    return "".join(separator.join(map(cell.format, row)) + end for row in ROWS)


def save(folder, content, name="x.tns"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_dense(path, **options):
    tensor = ttals.read(path, **options)
    return tensor.to_dense() if isinstance(tensor, ttals.SparseTensor) else tensor


def assert_reads_as(path, expected=DENSE, **options):
    np.testing.assert_array_equal(read_dense(path, **options), expected, strict=True)


def refusal(path, **options):
    """The message with which a file is refused, after its name."""
    try:
        ttals.read(path, **options)
    except ValueError as error:
        message = str(error)
    else:
        raise AssertionError("the file was read")
    assert message.startswith(str(path))
    return message.removeprefix(str(path))
