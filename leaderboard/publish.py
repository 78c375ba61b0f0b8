"""Writing a board's summary into a Markdown page: `python -m mavp_gym.leaderboard.publish SUMMARY PAGE`."""

import sys
from pathlib import Path

from mavp_gym import markup
from mavp_gym.files import write_text
from mavp_gym.leaderboard import exports, tables
from mavp_gym.leaderboard.board import read_board
from mavp_gym.leaderboard.tables import Data, Table

BEGIN, END = "<!-- `make board` writes from here -->", "<!-- to here -->"
COLUMNS = (*tables.RATES, tables.SUCCESS_VS_MPC, tables.TIME_VS_MPC, tables.DECISION)


def section(board: Data) -> str:
    machines = "; ".join(f"{each['processor']}, {each['cores']} cores" for each in board["machines"])
    parts = [
        markup.markdown(f"Suite {board['suite']}, version {board['suite_version']}, flown on {machines}.")
    ]
    parts[0] += ' In parentheses: 95% intervals. "vs MPC" is the paired difference from `nmpc`.'
    for track in dict.fromkeys(each["track"] for each in board["standings"]):
        own = [each for each in board["standings"] if each["track"] == track]
        parts.append(f"### Track: {markup.markdown(track)}")
        for standings in own:
            if standings["title"] in ("all tasks", "bebop tasks"):
                parts.append(f"{standings['title'].capitalize()}, {standings['episodes']} episodes:")
                parts.append(exports.markdown_rows(tables.make_table(standings, COLUMNS)))
        parts.append("Success / unsafe, in %, with the first rank in bold:")
        parts.append(_matrix([each for each in own if len(each["envs"]) == 1]))
    return "\n\n".join(parts)


def _matrix(cases: list[Data]) -> str:
    names = list(dict.fromkeys(row["entry"] for case in cases for row in case["rows"]))
    lines = [exports.markdown_rows(Table("", ["environment", *names], []))]
    for case in cases:
        cells = dict.fromkeys(names, "")
        for row in case["rows"]:
            text = f"{100 * row['success_rate']:.0f} / {100 * row['unsafe_rate']:.0f}"
            cells[row["entry"]] = f"**{text}**" if row["rank"] == 1 else text
        lines.append(f"| {' | '.join([markup.markdown(case['title']), *cells.values()])} |")
    return "\n".join(lines)


def with_board(page: str, board: Data) -> str:
    return f"{page[: page.index(BEGIN)]}{BEGIN}\n\n{section(board)}\n\n{page[page.index(END) :]}"


if __name__ == "__main__":
    summary, target = map(Path, sys.argv[1:])
    write_text(target, with_board(target.read_text("utf-8"), read_board(summary)))
