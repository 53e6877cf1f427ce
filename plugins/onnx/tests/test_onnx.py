"""The real loading path, on small models built here."""

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper
from scipy.ndimage import uniform_filter
from skimage import data, transform

import csimaging as cs
from csimaging.testing import check_transform

SCENE = transform.downscale_local_mean(data.camera(), 8).astype(np.float32)
GREY = ("n", 1, "h", "w")
node = helper.make_node


@pytest.fixture
def model(tmp_path):
    def save(nodes, inputs, output=None, kind=onnx.TensorProto.FLOAT, **constants):
        graph = helper.make_graph(
            nodes,
            "denoiser",
            [helper.make_tensor_value_info(name, kind, shape) for name, shape in inputs.items()],
            [helper.make_tensor_value_info("out", kind, output)],
            [numpy_helper.from_array(np.asarray(v), name) for name, v in constants.items()],
        )
        opsets = [helper.make_opsetid("", 17)]
        onnx.save(helper.make_model(graph, ir_version=8, opset_imports=opsets), tmp_path / "m.onnx")
        return tmp_path / "m.onnx"

    return save


def blur(source="x", result="out"):
    return node("AveragePool", [source], [result], kernel_shape=[3, 3], pads=[1] * 4)


@pytest.fixture
def shrinking(model):
    """Takes from each pixel its difference from its neighbours, up to the noise level."""
    nodes = [
        blur("x", "smooth"),
        node("Sub", ["x", "smooth"], ["detail"]),
        node("Neg", ["level"], ["floor"]),
        node("Clip", ["detail", "floor", "level"], ["noise"]),
        node("Sub", ["x", "noise"], ["out"]),
    ]
    return model(nodes, {"x": GREY, "level": ()})


def test_it_keeps_the_contract(shrinking):
    check_transform(f"onnx:model={shrinking}")


def test_it_reconstructs_in_any_units(shrinking):
    A, prior = cs.operator("hadamard", shape=SCENE.shape, ratio=0.3), f"onnx:model={shrinking}"
    for unit in (1, 1e-3):
        image = cs.reconstruct(A.forward(unit * SCENE), A, transform=prior).image
        assert cs.psnr(SCENE, image / unit, 255) > 24


@pytest.mark.parametrize("shape", [(37, 50), (5, 70), (21, 18, 3), (20, 20, 5)])
@pytest.mark.parametrize("takes", [GREY, (1, 3, None, None), (1, 1, 16, 24), (1, 20, 20, 3)])
def test_any_scene_goes_through_any_layout_without_seams(takes, shape, model):
    nodes = [blur()]
    if takes[-1] == 3:
        nodes = [
            node("Transpose", ["x"], ["first"], perm=[0, 3, 1, 2]),
            blur("first", "blurred"),
            node("Transpose", ["blurred"], ["out"], perm=[0, 2, 3, 1]),
        ]
    x = np.random.default_rng(0).normal(500, 100, shape).astype(np.float32)
    denoised = cs.transform("onnx", model=model(nodes, {"x": takes})).denoise(x, 10)
    wanted = uniform_filter(x, 3, axes=(0, 1))
    np.testing.assert_allclose(denoised[1:-1, 1:-1], wanted[1:-1, 1:-1], rtol=1e-4)


@pytest.mark.parametrize("data_range", [1, 255])
@pytest.mark.parametrize("level", [(), (1,), ("n", 1, 1, 1), GREY, "channel"])
def test_the_model_is_told_sigma_in_its_own_units(level, data_range, model):
    if level == "channel":
        difference = np.float32([1, -1]).reshape(1, 2, 1, 1)
        path = model([node("Conv", ["x", "w"], ["out"])], {"x": (1, 2, "h", "w")}, w=difference)
    else:
        path = model([node("Sub", ["x", "level"], ["out"])], {"x": GREY, "level": level})
    prior = cs.transform("onnx", model=path, data_range=data_range)
    np.testing.assert_allclose(prior.denoise(SCENE, 7), SCENE - 7, atol=1e-3)


@pytest.mark.parametrize("sigma", [2, 90])
def test_a_model_of_one_level_removes_sigma_at_any(sigma, model):
    nodes = [node("Sub", ["x", "x"], ["zero"]), node("Add", ["zero", "level"], ["out"])]
    path = model(nodes, {"x": GREY}, level=np.float32(0.1))
    prior = cs.transform(f"onnx:model={path},noise_level=0.1,residual=true")
    np.testing.assert_allclose(prior.denoise(SCENE, sigma), SCENE - sigma, atol=1e-3)


def test_the_model_sees_its_own_range(model):
    path = model([node("Min", ["x", "top"], ["out"])], {"x": GREY}, top=np.float32(51))
    x = np.float32([[1000, 1100, 2000]])
    denoised = cs.transform("onnx", model=path, data_range=255).denoise(x, 1)
    np.testing.assert_allclose(denoised, [[1000, 1100, 1200]], rtol=1e-5)


def test_half_precision(model):
    path = model([blur()], {"x": GREY}, kind=onnx.TensorProto.FLOAT16)
    denoised = cs.transform("onnx", model=path).denoise(SCENE, 1)
    assert denoised.dtype == np.float32
    np.testing.assert_allclose(denoised[1:-1, 1:-1], uniform_filter(SCENE)[1:-1, 1:-1], atol=0.5)


@pytest.mark.parametrize(
    ("nodes", "takes", "remedy"),
    [
        ([node("GlobalAveragePool", ["x"], ["out"])], GREY, "not a denoiser"),
        ([node("Relu", ["x"], ["out"])], (1, 100), "batch of float images"),
    ],
)
def test_another_kind_of_model_is_refused_at_once(nodes, takes, remedy, model):
    with pytest.raises(cs.InputError, match=remedy):
        cs.transform("onnx", model=model(nodes, {"x": takes}))


def test_bad_files_and_options_are_refused(shrinking, tmp_path):
    (tmp_path / "weights.pth").write_bytes(b"PK\x03\x04 not ONNX")
    for spec, remedy in {
        "onnx": "needs model",
        f"onnx:model={tmp_path}/absent.onnx": "no model file",
        f"onnx:model={tmp_path}/weights.pth": "Export it as ONNX",
        f"onnx:model={shrinking},noise_level=25": "give 0.098",
        f"onnx:model={shrinking},data_range=0": "positive",
    }.items():
        with pytest.raises(cs.InputError, match=remedy):
            cs.transform(spec)
