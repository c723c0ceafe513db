"""Study files to start from, one for each common layout. Each one's first line says what for."""

from importlib import resources

from ..._errors import choose


def _recipes() -> dict[str, str]:
    files = (file for file in resources.files(__name__).iterdir() if file.name.endswith(".toml"))
    return dict(
        sorted((f.name.removesuffix(".toml"), f.read_text(encoding="utf-8")) for f in files)
    )


def recipe_named(name: str) -> str:
    recipes = _recipes()
    return recipes[choose("recipe", name, tuple(recipes))]


def summaries() -> str:
    first_lines = {name: text.partition("\n")[0].lstrip("# ") for name, text in _recipes().items()}
    width = max(map(len, first_lines))
    return "".join(f"{name:{width}}  {line}\n" for name, line in first_lines.items())
