import os

import pytest
from helpers import mutations

from psu_registration_ros import OdometrySettings, PsuError, SettingError
from psu_registration_ros.settings import NodeSettings, declared
from psu_registration_ros.settings.files import PRESETS, combined, config_text, read_config
from tools import parameter_table

PLAIN = "T_r: 1\nR_max: 3.0\nmax_time: 1e-1\ninitial_pose: [1, 2.5, 0, 0, 0, 0]  # café\n"
VALUES = {"T_r": 1.0, "R_max": 3, "max_time": 0.1, "initial_pose": (1.0, 2.5, 0.0, 0.0, 0.0, 0.0)}
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


def under(node, text=PLAIN):
    return f"{node}:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in text.splitlines())


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode(),
        PLAIN.encode("cp1252"),
        under("/**").replace("\n", "\r\n").encode("utf-8-sig"),
        under("odometry_node").encode("utf-16"),
        under("renamed_node").encode(),
        (under("ekf_node", "frequency: 30") + under("/odometry_node")).encode(),
    ],
)
def test_config_files_as_people_save_them(tmp_path, content):
    (tmp_path / "a.yaml").write_bytes(content)
    values = read_config(str(tmp_path / "a.yaml"))
    assert values == VALUES
    assert [type(value) for value in values.values()] == [float, int, float, tuple]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("voxelsize: 1", "unknown setting 'voxelsize'; the nearest is 'voxel_size'"),
        ("R_max: 2.5", "R_max must be a whole number from 1 to 100, not 2.5"),
        ("T_r: .nan", "T_r must be a number"),
        ("T_r:", "T_r must be a number"),
        ("planar: 1", "planar must be true or false"),
        ("lvlp: other", "one of difference, ratio"),
        ("T_r: 1\nT_r: 2", "line 2: 'T_r' is given twice"),
        ("T_r: 1\n\tR_max: 2", "line 2"),
        ("- T_r", "name: value"),
        ("/**:\n  ros_parameters:\n    T_r: 1", "ros__parameters"),
        (under("a") + under("b"), "no section is for 'odometry_node'"),
        (under("a") + "T_r: 2", "'T_r' stands outside"),
        ("T_r: &a [*a]", "holds itself"),
        pytest.param(BOMB, "too many values", id="aliases"),
        pytest.param("T_r: " + "[" * 5000, "nested too deeply", id="nesting"),
        pytest.param("T_r: 0x" + "f" * 5000, "T_r must be a number", id="huge"),
        pytest.param("# " + "a" * 600_000, "too large", id="large"),
        ("? [a, b]\n: 1", "unhashable"),
        ("T_r: !!python/name:os.getcwd", "constructor"),
        ("T_r: !!bool 2", "not valid YAML"),
        ("T_r: 2026-13-45", "month"),
        ("initial_pose: [1.0e+300, 0, 0, 0, 0, 0]", "a list of 6 numbers"),
        ("initial_pose: !!binary YWJjZGVm", "a list of 6 numbers"),
        ('odom_frame: "a\\0"', "odom_frame must be text"),
        ('"a\\nb": 1', "unknown setting"),
        ("use_sim_time: 3", "true or false"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(SettingError, match=message) as caught:
        read_config(str(tmp_path / "a.yaml"))
    assert_one_line(caught.value, tmp_path / "a.yaml")


def assert_one_line(error, path):
    assert str(path) in str(error)
    assert len(str(error).splitlines()) == 1
    assert len(str(error)) < len(str(path)) + 250


def test_a_damaged_file_gives_settings_or_one_line_that_names_it(tmp_path):
    path, refused = tmp_path / "a.yaml", 0
    whole = under("/**", PLAIN + "min_range: 2.5\nimu_topic: /imu\nodom_frame: odom").encode()
    for data in mutations(whole, 600):
        path.write_bytes(data)
        try:
            combined(NodeSettings, str(path), read_config(str(path)), {})
        except PsuError as error:
            assert_one_line(error, path)
            refused += 1
    assert refused > 300


@pytest.mark.parametrize(("make", "why"), [(os.mkfifo, "not a plain file"), (os.mkdir, "a folder")])
def test_what_is_no_file_is_named(tmp_path, make, why):
    make(path := tmp_path / "a.yaml")
    with pytest.raises(SettingError, match=f"{path}: {why}"):
        read_config(str(path))


def test_a_contradiction_names_the_file_unless_an_argument_settles_it():
    with pytest.raises(SettingError, match=r"a\.yaml: min_range"):
        combined(NodeSettings, "a.yaml", {"min_range": 200.0}, {})
    assert (
        combined(NodeSettings, "a.yaml", {"min_range": 200.0}, {"max_range": 300}).min_range == 200
    )


def test_settings_that_contradict_each_other():
    with pytest.raises(SettingError, match="min_range"):
        OdometrySettings(min_range=10, max_range=5)
    with pytest.raises(SettingError, match="differ"):
        NodeSettings(odom_frame="/base_link")


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_load(preset):
    assert NodeSettings(**read_config(preset)) != NodeSettings()


def test_written_settings_read_back(tmp_path):
    settings = OdometrySettings(T_r=0.7, planar=True, initial_pose=(1, 2, 3, 0, 0, 1e-7))
    (tmp_path / "a.yaml").write_text(config_text(settings))
    assert OdometrySettings(**read_config(str(tmp_path / "a.yaml"))) == settings


def test_every_number_has_a_range_and_every_setting_a_description():
    for setting in declared(NodeSettings).values():
        assert setting.description
        assert setting.limits or type(setting.default) not in (int, float)


def test_the_reference_is_in_step_with_the_declarations():
    page = parameter_table.PAGE.read_text()
    assert page.endswith(parameter_table.MARK + parameter_table.tables()), "run make docs"
