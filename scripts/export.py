"""`mavp export`."""

from typing import Annotated

import typer

from mavp_gym.jobs.warning_log import recorded_warnings
from mavp_gym.scripts import common


def command(
    policy: Annotated[
        str,
        typer.Argument(
            metavar="POLICY", help="pretrained, pretrained:ID, hybrid, a .onnx file or a run's folder."
        ),
    ],
    env: common.EnvOption = "MAVPHumans-v0",
    config: common.ConfigOption = None,
    assignments: common.SetOption = None,
    out: common.OutOption = None,
    overwrite: common.OverwriteOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Write a learned policy as C99, with a test vector."""
    from mavp_gym.agents.policies.c_export.exporting import export_c
    from mavp_gym.formats.files import write_text
    from mavp_gym.formats.outputs import claim_folder, draft_of

    with claim_folder(out, "export", overwrite) as folder, draft_of(folder) as draft:
        exported = export_c(policy, common.make_env(env, config, assignments))
        for name, text in exported.files.items():
            write_text(draft / name, text)
    facts = exported.facts
    files = [str(folder / name) for name in exported.files]
    if as_json:
        common.print_json(facts | {"files": files, "warnings": recorded_warnings()})
        return
    flash = facts["table_bytes"]
    ram = facts["state_bytes"]
    sizes = f"The tables take {flash:,} bytes of flash, and the state {ram:,} of RAM."
    common.output.print(*files, sizes, sep="\n", soft_wrap=True)
