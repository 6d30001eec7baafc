"""Formats figures, and puts them into a page between the comments that name them."""

from collections.abc import Iterable
from pathlib import Path

Row = list[str]


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}"


def ratio(value: float) -> str:
    return f"{value:.2f}×" if value < 10 else f"{number(value)}×"


def table(header: Row, rows: Iterable[Row]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def replace_blocks(page: Path, blocks: dict[str, str]) -> None:
    text = page.read_text(encoding="utf-8")
    for name, block in blocks.items():
        start = f"<!-- {name} -->"
        end = f"<!-- end of {name} -->"
        text = f"{text[: text.index(start)]}{start}\n\n{block}\n\n{text[text.index(end) :]}"
    page.write_text(text, encoding="utf-8")
