"""Flight logs of any format, as the signals that `mavp fit` and `mavp replay` use.

A module of `readers` turns a file into tables. A mapping (`columns`) says which of their columns hold which signal.
`signals` finds those and converts them, and `assembly` puts them on one timeline, as a `Log`. `team` puts the logs
of several drones on one clock, as a `Flight`.
"""

from mavp_gym.logs.columns import load_columns as load_columns
from mavp_gym.logs.flight import Flight as Flight
from mavp_gym.logs.log import Log as Log
from mavp_gym.logs.reading import read_log as read_log
from mavp_gym.logs.reading import with_load_files as with_load_files
