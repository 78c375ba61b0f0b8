"""A board's tables as Markdown, LaTeX and CSV."""

import csv
import io
from collections.abc import Sequence

from mavp_gym.formats import markup
from mavp_gym.leaderboard.headline import headlines
from mavp_gym.leaderboard.ranking import RULE
from mavp_gym.leaderboard.tables import NOTES, Data, Table, all_tables, heading, title


def to_markdown(board: Data) -> str:
    parts = [f"# {markup.markdown(title(board))}"]
    for table in headlines(board).values():
        parts.append(f"## {markup.markdown(table.title)}")
        parts += [markup.markdown_rows(table.headings, table.rows), *table.notes]
    parts += ["## How to read the tables", RULE, *NOTES]
    for standings in board["standings"]:
        tables = all_tables(standings)
        parts += [f"## {markup.markdown(heading(standings))}", *map(markup.markdown, tables[0].notes)]
        parts += (markup.markdown_rows(table.headings, table.rows) for table in tables)
    return "\n\n".join(parts) + "\n"


def to_latex(board: Data) -> str:
    lines = [f"% {title(board)}", r"% Needs \usepackage{booktabs} and \usepackage{graphicx}."]
    lines += [f"\n{markup.latex(note)}" for note in NOTES]
    tables = [table for standings in board["standings"] for table in all_tables(standings)]
    for table in (*headlines(board).values(), *tables):
        lines += ["", *_latex_table(table)]
    return "\n".join(lines) + "\n"


def _latex_table(table: Table) -> list[str]:
    cells: list[Sequence[object]] = [table.headings, *table.rows]
    head, *rows = (" & ".join(markup.latex(str(cell)) for cell in row) + r" \\" for row in cells)
    alignment = "".join(
        "l" if text in ("task", "entry", "entries", "kind") else "r" for text in table.headings
    )
    return [
        r"\begin{table}[!htbp]\centering",
        rf"\caption{{{markup.latex(table.title)}}}",
        rf"\resizebox{{\ifdim\width>\linewidth\linewidth\else\width\fi}}{{!}}{{\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        head,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}}",
        *(rf"\par{{\footnotesize {markup.latex(note)}}}" for note in table.notes),
        r"\end{table}",
    ]


def to_csv(board: Data) -> str:
    """Every figure, unrounded and in SI units, with a line for each entry in each table."""
    records = []
    for standings in board["standings"]:
        for row in standings["rows"]:
            record = {
                "suite": board["suite"],
                "suite_version": board["suite_version"],
                "track": standings["track"],
                "tasks": standings["title"],
                "episodes": standings["episodes"],
            }
            for key, value in row.items():
                if key.endswith("_ci"):
                    record[f"{key[:-3]}_low"], record[f"{key[:-3]}_high"] = value or (None, None)
                elif isinstance(value, list):
                    separator = " | " if key == "warnings" else " "
                    record[key] = separator.join(value)
                else:
                    record[key] = value
            records.append({_guard(key): _guard(value) for key, value in record.items()})
    text = io.StringIO()
    columns = [*{key: None for each in records for key in each}, "format_version"]
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(record | {"format_version": board["format_version"]} for record in records)
    return text.getvalue()


def _guard(value: object) -> object:
    return markup.spreadsheet(value) if isinstance(value, str) else value
