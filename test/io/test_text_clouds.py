"""Clouds in text as other programs save them: each gives the right points, or names the cause."""

import numpy as np
import pytest

from psu_registration_ros import InputError
from psu_registration_ros.io.files.clouds import read_cloud

POINTS = np.array([[1234.5, -2.25, 3.125], [4.5, 5678.25, -6.5], [0.125, 10.5, 1.75], [-7, 2, 0.5]])
US_FOOT = 1200 / 3937


def rows(pattern, unit=1.0, points=POINTS):
    numbered = enumerate((points / unit).tolist(), 1)
    return "".join(pattern.format(n=n, i=n - 1, x=x, y=y, z=z) + "\n" for n, (x, y, z) in numbered)


SPACED, COMMAS = rows("{x} {y} {z}"), rows("{x},{y},{z}")
PLY = "ply\nformat ascii 1.0\nelement vertex 4\n{}end_header\n".format(
    "".join(f"property float {axis}\n" for axis in "xyz")
)
PCD = "VERSION .7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 4\nHEIGHT 1\nPOINTS 4\nDATA ascii\n"


@pytest.fixture
def read(tmp_path):
    def cloud(text, suffix="txt", encoding="utf-8"):
        (path := tmp_path / f"a.{suffix}").write_bytes(text.encode(encoding))
        return read_cloud(path)

    return cloud


SAVED = {
    "R's table": '"x" "y" "z"\n' + rows('"{n}" {x} {y} {z}'),
    "R's table, bare": "x y z\n" + rows("{n} {x} {y} {z}"),
    "R's table, words": "x\ty\tz\tkind\n" + rows("p {n}\t{x}\t{y}\t{z}\tbig tree"),
    "R's table, commas": '"z","y","x"\n' + rows('"{n}",{z},{y},{x}'),
    "R's table, an empty column": "x,y,z,note\n" + rows("{n},{x},{y},{z},"),
    "R's csv": '"","x","y","z"\n' + rows('"{n}",{x},{y},{z}'),
    "R's csv, saved twice": '"","X","x","y","z"\n' + rows('"{n}",{n},{x},{y},{z}'),
    "R's csv2": '"";"x";"y";"z"\n' + rows('"{n}";{x};{y};{z}').replace(".", ","),
    "R's matrix": '"V1" "V2" "V3"\n' + rows('"{n}" {x} {y} {z}'),
    "R without names": rows('"{n}" {x} {y} {z}'),
    "pandas": ",x,y,z\n" + rows("{i},{x},{y},{z}"),
    "pandas without names": ",0,1,2\n" + rows("{i},{x},{y},{z}"),
    "pandas without names or index": "0,1,2\n" + COMMAS,
    "pandas, saved twice": ",Unnamed: 0,x,y,z\n" + rows("{i},{i},{x},{y},{z}"),
    "MATLAB": "Var1,Var2,Var3,Var4\n" + rows("{x},{y},{z},9"),
    "MATLAB's cloud": "Intensity,Location_1,Location_2,Location_3\n" + rows("9,{x},{y},{z}"),
    "MATLAB's ascii": "% from a scan\n" + rows("   {x:.7e}  {y:.7e}  {z:.7e}"),
    "PDAL": '"X","Y","Z","Intensity","GpsTime"\n' + rows("{x},{y},{z},9,{n}"),
    "CloudCompare": "//X Y Z Scalar field\n4\n" + rows("{x} {y} {z} 9"),
    "NumPy": "# t x y z\n" + rows("0.5 {x} {y} {z}"),
    "NumPy's print": str(POINTS),
    "Excel": "sep=;\nSite 4;;;\n;;;\nx;y;z;\n" + rows("{x};{y};{z};") + ";;;\n",
    "thousands": "x,y,z\n" + rows('"{x:,}","{y:,}",{z}'),
    "German thousands": rows("{x:_};{y:_};{z}").replace(".", ",").replace("_", "."),
    "French thousands": rows("{x:_};{y:_};{z}").replace(".", ",").replace("_", "\u202f"),
    "a survey": "Point ID  Northing  Easting  Elevation  Code\n" + rows("S{n} {y} {x} {z} TREE"),
    "a survey without a header": rows("10{n},{x},{y},{z},TREE"),
    "many words": "a,b,x,c,y,d,z,e\n" + rows('p,q,{x},"r, s",{y},,{z},#ff0000'),
    "words partly left out": "x y z kind\n" + SPACED.replace("\n", " big tree 2\n", 1),
    "names partly left out": "name x y z\nfirst " + SPACED,
    "a word over two lines": "x,y,z,kind\n" + rows('{x},{y},{z},"a\nb"'),
    "normals": "normal_x,x_error,x,y,z,height\n" + rows("1,1,{x},{y},{z},1"),
    "prose": "# x forward, y left, z up\nScanner position: 1 2 3\n" + SPACED,
    "a title with numbers": "Date,2020,5,12\nx,y,z\n" + COMMAS,
    "joined files": "x,y,z\n" + COMMAS.replace("\n", "\nx,y,z\n", 1),
    "a total": "name,x,y,z\n" + rows("P{n},{x},{y},{z}") + "Total,1,2,3\n",
    "a name like a total's": "name,x,y,z\n" + rows("Mean sea level,{x},{y},{z}"),
    "a unit after the names": "# x y z m\n" + SPACED,
    "a title with a date": "Exported 2024-01-02 10:00\n" + SPACED,
    "a spreadsheet's only column": '"x y z"\n' + rows('"{x} {y} {z}"'),
    "commas at the ends": rows("{x} {y} {z},"),
    "full-width": COMMAS.replace("4.5", "\uff14\uff0e\uff15"),
    "end comments": rows("{x},{y},{z}  # 7"),
    "tabs and spaces": SPACED.replace(" ", "\t", 4),
    "several scans": "0\n1\n"
    + rows("{x} {y} {z}", points=POINTS[:1])
    + "\n3\n"
    + rows("{x} {y} {z} -9 1 2 3", points=POINTS[1:])
    + "0\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_as_programs_save_them(read, name):
    assert np.allclose(read(SAVED[name]).scan.points, POINTS)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("X (feet),Y (feet),Z (feet)", 0.3048),
        ("x_mm,y_mm,z_mm", 0.001),
        ("x/cm,y/cm,z/cm", 0.01),
        ("X..ft.,Y..ft.,Z..ft.", 0.3048),
        ("x in Millimetres,y in Millimetres,z in Millimetres", 0.001),
        ("Easting [US survey ft],Northing [ftUS],Elevation [usft]", US_FOOT),
        ("x (in),y (inches),z (in.)", 0.0254),
        ("posX_km,posY_km,posZ_km", 1000),
        ("x (\u00b5m),y (um),z (microns)", 1e-6),
        ("x,y,Height (m above sea level)", 1),
        ("x,y,z\nmm,mm,mm", 0.001),
        ("x,y,z\n[ft],[ft],[ft]", 0.3048),
        ("# Units: US Survey Feet\n# Angle units: gon\nx,y,z", US_FOOT),
        ("Units,cm,\nx,y,z", 0.01),
        ("# All coordinates are in mm", 0.001),
        ("# x y z in mm", 0.001),
        ("Position (mm),,\nx,y,z", 0.001),
        ("Scan in yard\nx,y,z", 1),
    ],
)
def test_units_as_people_spell_them(read, header, unit):
    text = f"{header}\n{rows('{x},{y},{z}', unit)}"
    assert np.allclose(read(text).scan.points, POINTS, rtol=1e-9)


@pytest.mark.parametrize("order", [1, -1])
def test_a_grids_whole_coordinates_are_not_taken_for_row_numbers(read, order):
    grid = np.array([[*cell[::order], 0.5] for cell in np.ndindex(150, 150)])
    text = "".join(f"{x:.0f} {y:.0f} {z} 7\n" for x, y, z in grid)
    assert np.array_equal(read(text).scan.points, grid)


def test_a_unit_for_each_axis_or_in_a_column(read):
    mixed = "x (m),y (m),z (mm)\n" + rows("{x},{y},{z}", np.array([1, 1, 0.001]))
    assert np.allclose(read(mixed).scan.points, POINTS)
    assert np.allclose(read("x,y,z,Unit\n" + rows("{x},{y},{z},cm", 0.01)).scan.points, POINTS)


@pytest.mark.parametrize("missing", ["", "NA", "#N/A", "null", "-nan(ind)", "1.#QNAN"])
def test_empty_cells_are_missing_returns(read, missing):
    text = f",x,y,z,intensity\n0,{missing},{missing},{missing},\n" + rows("{n},{x},{y},{z},7")
    cloud = read(f"{text}5,1.5,{missing},2,{missing}\n")
    assert np.allclose(cloud.scan.points[1:-1], POINTS)
    assert np.isnan(cloud.scan.points[[0, -1]]).any(axis=1).all()
    assert np.array_equal(cloud.intensity[1:-1], [7] * 4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x y z\n" + rows("0.{n} {x} {y} {z}"), "3 names for 4 columns"),
        ("id,x,y,z\n" + COMMAS, "4 names for 3 columns"),
        ("x (furlongs),y (furlongs),z (furlongs)\n" + COMMAS, "unit 'furlongs' is unknown"),
        ("x_px,y_px,z_px\n" + COMMAS, "unit 'px' is unknown"),
        ("x (0.1 mm),y (0.1 mm),z (0.1 mm)\n" + COMMAS, "is unknown"),
        ("x,y,z\nells,ells,ells\n" + COMMAS, "unit 'ells' is unknown"),
        ("# units: cubits\n" + COMMAS, "unit 'cubits' is unknown"),
        ("x,y,z (ft)\n" + COMMAS, "give x and y one too"),
        ("# Units: m\nx_mm,y_mm,z_mm\n" + COMMAS, "contradict"),
        ("x (deg),y (deg),z (m)\n" + COMMAS, "angles"),
        ("lat,lon,alt\n" + COMMAS, "angles"),
        ("# lon lat height\n" + SPACED, "angles"),
        ("range azimuth elevation\n" + SPACED, "names no x, y and z"),
        ("x,y,z,x\n" + rows("{x},{y},{z},1"), "several columns for x"),
        ('x,y,z\n"1,234",5,6\n', "may be 1234 or 1.234"),
        ("x,y,z\nabout 1,2,3\n" + COMMAS, "line 2: 'about 1' is not a number"),
        ("P0,about 1,2,3\n" + rows("P{n},{x},{y},{z}"), "line 1: 'about 1' is not a number"),
        ("1 2\n" + SPACED, "line 1 has 2 values"),
        ("x,y,z,kind\n" + rows("{x},{y},{z},a") + "1,5,2,3,a\n", "line 6 has 5 values"),
        ("x,y,z,kind\n" + rows("{x},{y},{z},a").replace("a", '"a', 1), "line 2: a quotation mark"),
        (f"4\n{SPACED}5\n{SPACED}", "line 6: 4 points follow, but its count says 5"),
        (SPACED + "1 2 3\0\0\0\0", "line 5: .* is not a number"),
    ],
)
def test_what_is_not_clear_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(InputError, match=rf"a\.txt: .*{cause}"):
        read(text)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(("suffix", "header"), [("ply", PLY), ("pcd", PCD), ("pts", "4\n")])
def test_any_encoding_and_line_end(read, suffix, header, encoding, line_end):
    text = (header + SPACED.replace("\n", "\n\n", 1)).replace("\n", line_end)
    assert np.allclose(read(text, suffix, encoding).scan.points, POINTS)


def test_ply_and_pcd_may_state_a_unit_in_a_comment(read):
    body = rows("{x} {y} {z}", 0.001)
    ply = PLY.replace("element", "comment units: mm\nelement")
    assert np.allclose(read(ply + body, "ply").scan.points, POINTS)
    assert np.allclose(read(f"# unit = mm\n{PCD}{body}", "pcd").scan.points, POINTS)


def test_a_ply_with_more_points_than_it_says_is_refused(read):
    with pytest.raises(InputError, match="8 points, but its header says 4"):
        read(PLY + SPACED + SPACED, "ply")


@pytest.mark.parametrize(("suffix", "header"), [("ply", PLY), ("pcd", PCD)])
def test_every_line_after_a_ply_or_pcd_header_is_a_point(read, suffix, header):
    points = np.vstack([[0, 1, 2], POINTS[1:]])  # In a table, pandas's names for its columns.
    body = rows("{x:g} {y:g} {z:g}", points=points)
    assert np.array_equal(read(header + body, suffix).scan.points, points)
