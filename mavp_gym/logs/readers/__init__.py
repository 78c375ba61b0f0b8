"""One module for each format of log.

To add one, write a module with a `base.Format`, and list it below. Its reader only gives the file's columns by their
own names. What they mean belongs in a preset, in configs/columns.
"""

from mavp_gym.logs.readers import csv_table, motive, old_sd_card, rosbag, sd_card, ulog, vicon

# CSV has no mark of its own, so it comes last.
FORMATS = (
    sd_card.FORMAT,
    old_sd_card.FORMAT,
    ulog.FORMAT,
    rosbag.FORMAT,
    motive.FORMAT,
    vicon.FORMAT,
    csv_table.FORMAT,
)
