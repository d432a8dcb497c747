"""The function `examples`."""

from epispec.support.bundled import BUNDLED, bundled_names


def examples() -> dict[str, str]:
    """List the bundled specs. Any of their names can stand for a model.

    Returns:
        Each one's description, by name.

    Example:
        >>> "sir" in epispec.examples()
        True
    """
    import yaml

    paths = {name: BUNDLED / f"{name}.yaml" for name in bundled_names()}
    return {name: yaml.safe_load(path.read_text(encoding="utf-8"))["description"] for name, path in paths.items()}
