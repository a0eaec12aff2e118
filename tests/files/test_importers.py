import csv
import math
from collections import defaultdict
from datetime import UTC, date, datetime, timedelta

import pytest
from typer.testing import CliRunner

from gridclear.cli import build_app
from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.files.omie import import_omie
from gridclear.engine.files.rts_gmlc import import_rts_gmlc
from gridclear.engine.model.errors import InputError

OLD = "Hora;Fecha;Pais;Unidad;Tipo Oferta;Energía Compra/Venta;Precio Compra/Venta;Ofertada (O)/Casada (C);"
NEW = OLD.replace("Hora", "Periodo").replace("Energía", "Potencia") + "Tipología de Oferta;"


def read(folder):
    setup = read_setup(folder)
    return setup, read_bids(folder, setup)[0]


def by_period(bids):
    periods = defaultdict(list)
    for bid in bids:
        periods[bid.period].append(bid)
    return [periods[period] for period in sorted(periods)]


def welfare_and_price(bids):
    """By duality: the least, over prices, of all that the bids would gain at that price."""
    surplus = sum(b.quantity_mw * b.price for b in bids if b.side == "buy")
    excess_mw = sum(b.quantity_mw for b in bids if b.side == "buy")
    gains = []
    for bid in sorted(bids, key=lambda b: b.price):
        surplus, excess_mw = surplus - bid.quantity_mw * bid.price, excess_mw - bid.quantity_mw
        gains.append((surplus - excess_mw * bid.price, bid.price))
    return min(gains)


@pytest.fixture
def curves(tmp_path):
    def write(rows, header=OLD):
        title = (
            "OMIE - Mercado de electricidad;Fecha Emisión :01/01/2025 - 13:31;;02/01/2025;Mercado diario;;;;"
        )
        (tmp_path / "curva.1").write_bytes(
            "\r\n".join([title, "", header, *rows, ";;;;;;;;"]).encode("latin-1")
        )
        return tmp_path / "curva.1"

    return write


def test_the_real_omie_day_gives_its_known_welfare(shared, tmp_path):
    imported = import_omie(shared / "data/omie/curva_pbc_uof_20240201.1", tmp_path)
    assert (imported.bids, imported.participants) == (53_153, 2_104)
    assert "40,579" in imported.notes[0]
    hours = by_period(read(tmp_path)[1])
    assert hours[0][0].period == datetime(2024, 1, 31, 23, tzinfo=UTC)
    assert welfare_and_price(hours[0]) == pytest.approx((7_103_785.84, 70.95), abs=0.01)
    assert sum(welfare_and_price(bids)[0] for bids in hours) == pytest.approx(201_248_750.32, abs=0.05)


def test_the_real_matched_rows_balance_around_the_published_prices(shared, tmp_path):
    import_omie(shared / "data/omie/curva_pbc_uof_20240201.1", tmp_path, matched=True)
    published = (shared / "data/omie/marginalpdbc_20240201.1").read_text().splitlines()[1:25]
    for bids, line in zip(by_period(read(tmp_path)[1]), published, strict=True):
        buys, sells = ([bid for bid in bids if bid.side == side] for side in ("buy", "sell"))
        assert sum(b.quantity_mw for b in buys) == pytest.approx(sum(b.quantity_mw for b in sells))
        assert max(b.price for b in sells) <= float(line.split(";")[5]) <= min(b.price for b in buys)


@pytest.mark.parametrize(
    ("day", "hours", "start"),
    [("30/03/2025", 23, "2025-03-29T23:00Z"), ("26/10/2025", 25, "2025-10-25T22:00Z")],
)
@pytest.mark.parametrize("minutes", [60, 15])
def test_omie_periods_count_on_from_local_midnight(curves, tmp_path, day, hours, start, minutes):
    def rows(count):
        if minutes == 60:
            return [f"{h};{day};MI;U;V;1.500;-0,01;O;" for h in range(1, count + 1)], OLD
        return [f"H{h}Q{q};{day};MI;U;V;1.500;-0,01;O;S;" for h in range(1, count + 1) for q in "1234"], NEW

    import_omie(curves(*rows(hours)), tmp_path / "out")
    setup, bids = read(tmp_path / "out")
    assert (setup.rules.period_minutes, bids[0].quantity_mw, bids[0].price) == (minutes, 1500, -0.01)
    steps = [timedelta(minutes=n) for n in range(0, hours * 60, minutes)]
    assert [bid.period for bid in bids] == [datetime.fromisoformat(start) + step for step in steps]
    with pytest.raises(InputError, match=f"is not in this day of {hours} hours"):
        import_omie(curves(*rows(hours + 1)), tmp_path / "bad")


def test_omie_zones_are_never_pooled_and_nothing_is_dropped_silently(curves, tmp_path):
    rows = [
        "1;03/04/2024;MI;A;V;1,0;5,00;C;",
        "2;03/04/2024;ES;A;V;2,0;5,00;C;",
        "2;03/04/2024;PT;;C;3,0;9,00;C;",
    ]
    source = curves([*rows, "2;03/04/2024;ES;A;V;0,0;5,00;C;", "2;03/04/2024;ES;A;V;9,0;5,00;O;"])
    result = CliRunner().invoke(
        build_app(), ["import", "omie", str(source), str(tmp_path / "all"), "--matched"]
    )
    for words in (
        "3 bids",
        "quantity of zero are left out: 1",
        "offered rows",
        "clear apart",
        "name no unit",
    ):
        assert words in result.stdout
    assert [bid.bus for bid in read(tmp_path / "all")[1]] == ["MI", "ES", "PT"]
    notes = import_omie(source, tmp_path / "pt", matched=True, zone="pt").notes
    assert "rows of other zones are left out: 2" in notes
    assert [(bid.period.month, bid.quantity_mw) for bid in read(tmp_path / "pt")[1]] == [(4, 1), (4, 3)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1;01/02/2024;MI;A;X;1,0;5,00;O;", "line 4: tipo_oferta 'X'"),
        ("1;01/02/2024;MI;A;V;1,0;cheap;O;", "line 4: precio 'cheap' is not a number"),
        ("1;01/02/2024;MI.;A;V;1,0;5,00;O;", "line 4: pais 'MI.'"),
        ("1;31/02/2024;MI;A;V;1,0;5,00;O;", "line 4: fecha '31/02/2024'"),
        ("1;01/02/2024;MI;A;V;1,0;5", "line 4: ofertada/casada '' is not O or C"),
        ("1;01/02/2024;MI;A;V;1,0;999.999,00;O;", "nothing was written"),
    ],
)
def test_a_bad_omie_row_writes_nothing(curves, tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        import_omie(curves([row]), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("day", "prices", "unit", "expected"),
    [
        ("02/01/2009", ("18,030", "4,882"), "", [180.3, 48.82]),
        ("31/12/2009", ("6", "0"), "", [60, 0]),
        ("01/03/2010", ("18,030", "4,882"), "", [180.3, 48.82]),
        ("01/03/2010", ("180,30", "4,88"), "", [180.3, 4.88]),
        ("01/03/2011", ("18,03", "4,88"), "", [18.03, 4.88]),
        ("02/01/2009", ("15,00", "4,88"), " (EUR/MWh)", [15, 4.88]),
        ("02/01/2012", ("15,00", "4,88"), " (cent/kWh)", [150, 48.8]),
    ],
)
@pytest.mark.parametrize("after", [b"Mercado diario", b"Precio Compra/Venta"])
def test_early_omie_prices_are_in_cents_per_kwh(curves, tmp_path, day, prices, unit, expected, after):
    source = curves([f"1;{day};MI;;{side};1,0;{price};O;" for side, price in zip("CV", prices, strict=True)])
    source.write_bytes(source.read_bytes().replace(b"OMIE", b"OMEL").replace(after, after + unit.encode()))
    import_omie(source, tmp_path / "out")
    assert [bid.price for bid in read(tmp_path / "out")[1]] == expected


def test_omie_prices_in_another_currency_are_refused(curves, tmp_path):
    source = curves(
        ["1;02/01/2000;MI;;V;1,0;5,000;O;"], OLD.replace("Venta;Ofertada", "Venta (Pta/kWh);Ofertada")
    )
    with pytest.raises(InputError, match="price unit 'Pta/kWh'"):
        import_omie(source, tmp_path / "out")


def test_an_import_overwrites_nothing(curves, tmp_path):
    with pytest.raises(InputError, match="already exists"):
        import_omie(curves(["1;01/02/2024;MI;A;V;1,0;5,00;O;"]), tmp_path)


def test_an_rts_gmlc_day_has_its_load_weather_costs_and_outage_rates(shared, tmp_path):
    source = shared / "data/rts_gmlc"
    arguments = ["import", "rts-gmlc", str(source), str(tmp_path), "--day", "2020-01-27"]
    output = CliRunner().invoke(build_app(), arguments).stdout
    assert "DC1" in output and "313_STORAGE_1" in output
    setup, bids = read(tmp_path)
    assert (len(setup.grid.buses), len(setup.grid.lines), len(setup.contingencies)) == (73, 120, 120)
    assert setup.contingencies[0].probability == pytest.approx(0.24 * 16 / 8760, abs=1e-9)
    with (source / "timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv").open() as file:
        loads = [sum(map(float, row[4:])) for row in csv.reader(file) if row[1:3] == ["1", "27"]]
    hours = by_period(bids)
    assert [sum(b.quantity_mw for b in hour if b.side == "buy") for hour in hours] == pytest.approx(loads)
    assert [(b.quantity_mw, b.availability) for b in hours[1] if b.unit == "317_WIND_1"] == [(793.4, None)]
    turbine = [bid for bid in hours[0] if bid.unit == "101_CT_1"]
    assert turbine[0].availability == pytest.approx(math.exp(-1 / 450))
    full_output_cost = (8 * 13.114 + 4 * (9.456 + 9.476 + 10.352)) * 10.3494
    assert sum(bid.price * bid.quantity_mw for bid in turbine) == pytest.approx(full_output_cost, abs=0.01)
    with pytest.raises(InputError, match="It holds 2020-01-27, 2020-07-06, 2020-08-26"):
        import_rts_gmlc(source, tmp_path / "other", date(2020, 5, 5))
