"""How the manual writes what its tables have in common."""


def error(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-")


def title(name: str) -> str:
    """From the name of a benchmark or of a file."""
    return name[0].upper() + name[1:].replace("_", " ")
