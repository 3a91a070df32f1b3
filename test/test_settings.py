import pytest

from psu_registration_ros import OdometrySettings, SettingError
from psu_registration_ros.settings import NodeSettings, declared
from psu_registration_ros.settings.files import PRESETS, config_text, read_config
from tools import parameter_table

PLAIN = "T_r: 1\nR_max: 3.0\nmax_time: 1e-1\ninitial_pose: [1, 2.5, 0, 0, 0, 0]  # café\n"
VALUES = {"T_r": 1.0, "R_max": 3, "max_time": 0.1, "initial_pose": (1.0, 2.5, 0.0, 0.0, 0.0, 0.0)}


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
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(SettingError, match=message) as caught:
        read_config(str(tmp_path / "a.yaml"))
    assert "a.yaml" in str(caught.value)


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
