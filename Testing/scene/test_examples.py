import re

import pytest

from Testing import demo
from Testing.scene.headless import loaded
from Testing.scene.phantoms import names


def test_the_demo_leaves_a_scene_and_pictures(tmp_path, capsys):
    demo.main(["-o", str(tmp_path)])
    said = capsys.readouterr().out
    assert [float(dice) > 0.85 for dice in re.findall(r"Dice ([\d.]+)", said)] == [True, True]
    before, after = map(float, re.search(r"([\d.]+) mm before, ([\d.]+) mm after", said).groups())
    assert after < before / 4
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("*.png")] == [b"PNG"] * 3

    scene = loaded(tmp_path / "demo.mrb")
    assert names(scene.GetFirstNodeByName("Lungs")) == ["right lung", "left lung"]
    assert scene.GetFirstNodeByName("Simulated breath").GetParentTransformNode() is not None
    layers = scene.GetSingletonNode("Green", "vtkMRMLSliceCompositeNode")
    assert scene.GetNodeByID(layers.GetBackgroundVolumeID()).GetName() == "Chest CT"
    assert scene.GetSingletonNode("Green", "vtkMRMLSliceNode").GetSliceOffset() == pytest.approx(-40)


def test_the_examples_of_the_manual_run(pytestconfig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (pytestconfig.rootpath / "docs" / "scene.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    variables = {}
    for example in examples:
        exec(example, variables)
    assert names(variables["output"]) == ["ball"]
    assert variables["nodes"].table.GetNumberOfRows() == 3
    assert (tmp_path / "scene.mrb").exists()
