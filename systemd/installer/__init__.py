"""The program that `install.sh` runs. It comes before any package is installed, so it uses the standard library alone.

| Module | Its job |
|---|---|
| `actions` | The steps of installing, upgrading, going back and removing |
| `releases` | The folders of the installed versions, and the link to the one in use |
| `service` | The service's user and unit, and watching it come up |
| `packages` | A Python environment with heliolog in it |
| `bundle` | An archive for a station with no internet |
| `store` | Putting the store back into the format of 0.1.0 |
| `shell` | Running other programs, and printing |
"""
