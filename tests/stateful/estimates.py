"""What can be known of the estimates without an estimator.

They exist where there is GHI, a level array gets what GHI says, a tilted array gets what pvlib makes of the estimated
beam and diffuse at the tilt of that time, and every view of them tells the same.
"""

import json

import pvlib

from .comparing import number, require, require_close, span_text
from .model import GHI_IN_USE, WATT_SECONDS_PER_KWH
from .product import RATED_KW
from .views import curve, interval_figures, span_of
from .weather import DAY, HOUR, QUARTER, local_date, moment, sun, zenith

ARRAYS = ("flat", "main")
HIGH_SUN = 45  # degrees of zenith, under which the choice of a sky model matters little
LOW_SUN = 80
ALBEDO = 0.2
SKY_MODELS = 60  # W/m2 by which an isotropic sky may differ from the station's, besides a tenth
LEAST_PERFORMANCE = 0.5  # of the rated power, after heat, reflection at a grazing angle and all other losses
ROUNDING = 0.002  # kWh/m2 in a day, from estimates that are published to a tenth of a W/m2


def _quarters(look):
    """Yield the start and end of each quarter of an hour that has passed, with its row of estimates."""
    for (start, end), row in look.intervals(QUARTER, "--estimates").items():
        if end <= look.now:
            yield start, end, row


def _settled_days(look):
    """Return the days that have no rows from a time yet to come."""
    return [day for day in look.days if look.corrected.is_settled(day, day + DAY)]


def _is_uniform(look, start):
    """Tell whether a quarter of an hour has GHI throughout, from one pass of the clock and from one kind of row.

    Where an hour mixes hourly and shorter rows, the rules do not say over what interval the estimate is made.
    """
    if look.model.is_repeated(start, start + QUARTER):
        return False
    hour = start - start % HOUR
    values = [
        values[GHI_IN_USE] for values in look.corrected.pieces(hour, hour + HOUR).values() if GHI_IN_USE in values
    ]
    hourly = {value.end - value.start == HOUR for value in values}
    return len(hourly) == 1 and look.corrected.figures(GHI_IN_USE, start, start + QUARTER).seconds == QUARTER


def _has_components(look, start, end):
    """Tell whether a span has an imported DNI or DHI, which the expected power is worked out from in place of GHI."""
    return any("dni" in values or "dhi" in values for values in look.corrected.pieces(start, end).values())


def estimates_ghi(look):
    """Check that the GHI beside the estimates is the GHI in use."""
    for start, end, row in _quarters(look):
        look.corrected.compare(GHI_IN_USE, start, end, interval_figures(row, "ghi"))


def estimates_follow_ghi(look):
    """Check that daylight has estimates just where it has GHI, and that a level array gets that GHI."""
    for start, end, row in _quarters(look):
        if max(zenith(start), zenith(end)) > LOW_SUN:
            continue
        ghi = look.corrected.figures(GHI_IN_USE, start, end)
        columns = ["dni", "dhi", "flat_poa_global", "main_poa_global"]
        if not _has_components(look, start, end):
            columns.append("main_expected_power")
        for column in columns:
            what = f"{column} {span_text(start, end)}"
            if ghi.seconds:
                require(row.get(column), f"{what} is missing, though there is GHI")
            else:
                require(not row.get(column), f"{what} is {row.get(column)}, though there is no GHI")
        if _is_uniform(look, start):
            what = f"the level array {span_text(start, end)}"
            require_close(what, number(row["flat_poa_global"]), ghi.mean, relative=0.02, absolute=2)


def estimates_keep_their_tilt(look):
    """Check the tilted array under a high sun, and that its expected power is in proportion."""
    for start, end, row in _quarters(look):
        if zenith(start) > HIGH_SUN or not _is_uniform(look, start) or not row.get("main_poa_global"):
            continue
        values = [values[GHI_IN_USE] for values in look.corrected.pieces(start, end).values()]
        tilts = {value.settings.tilt for value in values}
        if len(tilts) > 1:
            continue
        (tilt,) = tilts
        middle = sum(value.middle for value in values) / len(values)
        sky = {"dni": float(row["dni"]), "dhi": float(row["dhi"]), "ghi": float(row["flat_poa_global"])}
        expected = pvlib.irradiance.get_total_irradiance(tilt, 180, *sun(middle), **sky, albedo=ALBEDO)["poa_global"]
        shown = float(row["main_poa_global"])
        require_close(f"the array at {tilt} degrees {span_text(start, end)}", shown, expected, 0.1, SKY_MODELS)

        if _has_components(look, start, end):
            continue
        rated_power = RATED_KW * shown / 1000
        power = number(row.get("main_expected_power"))
        what = f"the expected power {span_text(start, end)} is {power} kW, beside {rated_power} kW without losses"
        require(power and LEAST_PERFORMANCE * rated_power < power < rated_power, what)


def daily_totals(report):
    """Read the estimated totals of a report, by the names that they have in `export --estimates --every`."""
    blocks = {name: report["estimates"].get(name) for name in ("dni", "dhi")}
    for array in ARRAYS:
        blocks[f"{array}_poa_global"] = report["arrays"].get(array)
    blocks["main_expected_power"] = report["arrays"].get("main", {}).get("expected_power")
    return {name: (block or {}).get("total") or 0 for name, block in blocks.items()}


def estimates_agree(look):
    """Check that the report, the page's report and the exports by day and by quarter have the same daily totals."""
    for day in _settled_days(look):
        on_page = daily_totals(look.product.page(f"/history.json?day={local_date(day)}"))
        whole_day = look.intervals(DAY, "--estimates")[day, day + DAY]
        quarters = [row for start, _, row in _quarters(look) if day <= start < day + DAY]
        for name, total in daily_totals(look.report(day)).items():
            others = {
                "the page": on_page[name],
                "the export by day": number(whole_day.get(f"{name}_energy")) or 0,
                "the export by quarter": sum(number(row.get(f"{name}_energy")) or 0 for row in quarters),
            }
            for view, shown in others.items():
                what = f"beside the report, {name} {span_text(day, day + DAY)} in {view}"
                require_close(what, shown, total, relative=0.001, absolute=ROUNDING)


def estimate_rows(look):
    """Check that the exported estimates add up to the report's totals, and that the last `energy_today` says so."""
    rows = look.product.table("export", "--estimates")
    for day in _settled_days(look):
        if look.model.has_dropped(day, day + DAY):
            continue
        by_span = {span_of(row): row for row in rows if day <= span_of(row)[0] < day + DAY}  # the later one stands
        totals = daily_totals(look.report(day))
        for array in ARRAYS:
            energy = 0
            last_energy_today = 0
            for (start, end), row in by_span.items():
                energy += (number(row.get(f"{array}_poa_global")) or 0) * (end - start) / WATT_SECONDS_PER_KWH
                last_energy_today = number(row.get(f"{array}_energy_today")) or last_energy_today
            what = f"of {array} {span_text(day, day + DAY)}"
            total = totals[f"{array}_poa_global"]
            require_close(f"beside the report, the sum {what}", energy, total, 0.001, ROUNDING)
            require_close(f"beside the report, the last energy_today {what}", last_energy_today, total, 0.001, ROUNDING)


def page_curves(look):
    """Check that the page draws the estimates that the export has."""
    if not look.corrected.is_settled(look.today, look.today + DAY):
        return
    rows = look.intervals(QUARTER, "--estimates")

    def check(status):
        today = status["today"]
        curves = {"dni": today["dni"], "dhi": today["dhi"]}
        for array in ARRAYS:
            curves[f"{array}_poa_global"] = today["arrays"][array]
        for name, points in curves.items():
            for start, shown in curve(look, points.get("estimated")).items():
                exported = number(rows[start, start + QUARTER].get(name))
                what = f"beside the export, the curve of {name} {span_text(start, start + QUARTER)}"
                require_close(what, shown, exported, relative=0.001, absolute=0.6)

    look.on_the_page(check)


def energy_today(look):
    """Check that an estimate made since the last change of the past has the report's energy for today."""
    is_comparable = look.now > look.today and look.corrected.is_settled(look.today, look.today + DAY)
    if not (look.station.has_just_estimated and is_comparable):
        return
    totals = daily_totals(look.report(look.today))

    def check(status):
        arrays = status["estimate"]["arrays"]
        for array in ARRAYS:
            what = f"beside the report, energy_today of {array}"
            require_close(what, arrays[array]["energy_today"] or 0, totals[f"{array}_poa_global"], 0.001, ROUNDING)

    look.on_the_page(check)


def nudge(station, day):
    """Correct a day's GHI by 0.1 %, which must move its arrays by under 1 %, and withdraw that, which must undo it.

    This is a step, and not a check of every moment, because it leaves its traces in the store. The first day is 0.
    """
    start = moment(24 * day)

    def totals():
        return daily_totals(json.loads(station.product.command("report", "--day", local_date(start), "--json")))

    before = totals()
    station.correct("ghi", 24 * day, 24 * (day + 1), factor=1.001)
    nudged = totals()
    station.withdraw()
    after = totals()
    for name in before:
        rounding = ROUNDING
        if name == "main_expected_power":
            rounding *= RATED_KW
        if name not in ("dni", "dhi"):
            require_close(f"after a correction of 0.1 %, {name}", nudged[name], before[name], 0.01, rounding)
        require_close(f"after a withdrawal, {name}", after[name], before[name], 0.001, rounding)


CHECKS = (
    estimates_ghi,
    estimates_follow_ghi,
    estimates_keep_their_tilt,
    estimates_agree,
    estimate_rows,
    page_curves,
    energy_today,
)
