"""A board's summary as a section of a Markdown page."""

from collections.abc import Callable, Sequence

from mavp_gym.agents.policies.kinds import combined_kind
from mavp_gym.formats import markup
from mavp_gym.leaderboard import tables
from mavp_gym.leaderboard.tables import Column, Data

LEGEND = (
    'In parentheses: 95% intervals. "vs MPC" is the paired difference from `nmpc`, and "/ MPC" the ratio.'
)
COMPUTE = (tables.DECISION, tables.SLOW_DECISION)
AGAINST_MPC = (tables.SCORE_VS_MPC, tables.UNSAFE_VS_MPC, tables.TIME_VS_MPC)
IN_DETAIL = (tables.KIND, tables.SCORE, tables.UNSAFE, tables.SUCCESS, tables.TIME, *AGAINST_MPC, *COMPUTE)
OVERALL = (tables.KIND, tables.SCORE, *tables.RATES, tables.SCORE_VS_MPC, tables.TIME_VS_MPC, *COMPUTE)
HULL = next(each for each in tables.CONDUCT_COLUMNS if each.key == "outside_room_rate")
CONDUCT = [each for each in tables.CONDUCT_COLUMNS if not each.key.startswith("time_")]


def section(board: Data) -> str:
    """For each track: the cases with the most episodes in detail, all tasks together, and then each case briefly."""
    parts = [f"{_source(board)} {LEGEND}"]
    for track in dict.fromkeys(each["track"] for each in board["standings"]):
        own = [each for each in board["standings"] if each["track"] == track]
        cases = [each for each in own if len(each["envs"]) == 1]
        most = max(each["episodes"] for each in cases)
        parts.append(f"### Track: {markup.markdown(track)}")
        for standings in sorted(cases, key=lambda each: each["title"]):
            if standings["episodes"] == most:
                parts += _tables(standings, IN_DETAIL, CONDUCT)
        for standings in own:
            if standings["title"] == "all tasks":
                parts += _tables(standings, OVERALL)
        parts += [
            "Score / success % / unsafe %, with the first rank in bold:",
            _matrix(cases, "title", _rates),
        ]
        parts += [
            "Median time to goal or RMS error / flights with the hull outside the room, in %:",
            _matrix(cases, "title", _quality),
        ]
    return "\n\n".join(parts)


def by_track(board: Data) -> str:
    """For a suite of one environment."""
    cases = [each for each in board["standings"] if len(each["envs"]) == 1]
    legend = f"{_source(board)} Score / success % / unsafe %, of {cases[0]['episodes']:,} episodes each:"
    return f"{legend}\n\n{_matrix(cases, 'track', _rates)}"


def in_detail(board: Data) -> str:
    """For a suite of one environment: a row for each entry on each track."""
    cases = [each for each in board["standings"] if len(each["envs"]) == 1]
    columns = [tables.KIND, tables.SCORE, tables.UNSAFE, tables.SUCCESS, tables.TIME]
    rows = [
        [case["track"], row["entry"], *(str(column.cell(row)) for column in columns)]
        for case in cases
        for row in case["rows"]
    ]
    table = markup.markdown_rows(["track", "entry", *(column.heading for column in columns)], rows)
    return f"{_source(board)} Each row has {cases[0]['episodes']:,} episodes.\n\n{table}"


def _source(board: Data) -> str:
    machines = dict.fromkeys(f"{each['processor']}, {each['cores']} cores" for each in board["machines"])
    return markup.markdown(
        f"Suite {board['suite']}, version {board['suite_version']}, flown on {'; '.join(machines)}."
    )


def _tables(standings: Data, *columns: Sequence[Column]) -> list[str]:
    name = markup.markdown(standings["title"])
    made = [tables.make_table(standings, each) for each in columns]
    return [
        f"{name[0].upper()}{name[1:]}, {standings['episodes']:,} episodes:",
        *(markup.markdown_rows(table.headings, table.rows) for table in made if table.headings[2:]),
        *map(markup.markdown, made[0].notes),
    ]


def _rates(case: Data, row: Data) -> str:
    text = " / ".join(column.cell(row).text for column in (tables.SCORE, tables.SUCCESS, tables.UNSAFE))
    return f"**{text}**" if row["rank"] == 1 else text


def _quality(case: Data, row: Data) -> str:
    column, unit = (tables.RMS_ERROR, "m") if case["follows"] else (tables.TIME, "s")
    quality = "-" if column.value(row) is None else f"{column.cell(row).text} {unit}"
    return f"{quality} / {HULL.cell(row).text}"


def _label(rows: Sequence[Data]) -> str:
    """Of one entry, from its row in each case."""
    marks: list[str] = [combined_kind(row.get("kind") for row in rows) or "unknown kind"]
    if any(row.get("privileged") for row in rows):
        marks.append("privileged")
    return f"{rows[0]['entry']} ({', '.join(marks)})"


def _matrix(cases: list[Data], key: str, describe: Callable[[Data, Data], str]) -> str:
    entries: dict[str, list[Data]] = {}
    for case in cases:
        for row in case["rows"]:
            entries.setdefault(row["entry"], []).append(row)
    lines = [
        markup.markdown_rows(["environment" if key == "title" else key, *map(_label, entries.values())], [])
    ]
    for case in cases:
        cells = dict.fromkeys(entries, "") | {row["entry"]: describe(case, row) for row in case["rows"]}
        lines.append(f"| {' | '.join([markup.markdown(case[key]), *cells.values()])} |")
    return "\n".join(lines)
