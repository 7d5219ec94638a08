"""What the built-ins claim to leave their selections unchanged; `msel.testing` verifies it."""

SCALES = frozenset({"response-scale", "column-scale"})
ALL = SCALES | {"response-rotation", "row-order", "block-order", "complex-embedding"}
