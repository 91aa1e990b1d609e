"""Everything that the station keeps, and the answers to every question about its past.

This package owns all SQL and every stored format. The rest of the program reads the past through `Archive` alone.

| Part            | Its job                                                                        |
|-----------------|--------------------------------------------------------------------------------|
| `store/`        | The SQLite file: commits, cursors, retention, recovery, backup and restore     |
| `documents/`    | The small documents in which the daemon's parts remember their state           |
| `calibrations/` | Which clear-sky constants are, or were, in use                                 |
| `readings/`     | Records and imported rows as columns, merged and corrected                     |
| `estimates/`    | The published estimates, and new ones where a correction or import needs them  |
| `summaries/`    | Sums by the quarter of an hour, which are kept for ever                        |
| `importing/`    | Adding rows from logged files, and removing them                               |
| `quantities`    | The table of the estimated quantities that are summed up                       |

`Archive` is in the module `archive`, and is not imported here: commands that never open a store need some of these
parts, and should not pay for loading the rest.
"""
