"""The images of SimpleITK, ITK and nibabel."""

from __future__ import annotations

import copy
import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.containers.base import Allocation, Container


class SimpleITKContainer(Container):
    """A `SimpleITK.Image`."""

    def __init__(self, image: Any) -> None:
        import SimpleITK as sitk

        if "label" in image.GetPixelIDTypeAsString():
            raise TypeError("image is a label map; give an image of intensities.")
        self.image = image
        self.spacing = image.GetSpacing()
        self.has_components = "vector" in image.GetPixelIDTypeAsString()
        if image.GetNumberOfPixels() == 0:
            self.array = np.empty(image.GetSize()[::-1])
        else:
            self.array = self._shaped(sitk.GetArrayViewFromImage(image))

    def _shaped(self, view: NDArray[Any]) -> NDArray[Any]:
        components = (-1,) if self.has_components else ()
        return view.reshape(self.image.GetSize()[::-1] + components)

    def metadata(self) -> dict[str, str]:
        """The entries of the metadata dictionary."""
        return {key: self.image.GetMetaData(key) for key in self.image.GetMetaDataKeys()}

    def header(self) -> object:
        """Geometry and the metadata dictionary."""
        image = self.image
        return image.GetSpacing(), image.GetOrigin(), image.GetDirection(), self.metadata()

    def allocate(self, dtype: np.dtype[Any], keep_type: bool) -> Allocation:
        """Begin an image whose own buffer is filled, so that a cine is never copied."""
        import SimpleITK as sitk

        try:
            probe = np.zeros((1, 1, 2), dtype.newbyteorder("="))
            pixel_id = sitk.GetImageFromArray(probe, self.has_components).GetPixelID()
        except TypeError:
            raise TypeError(
                f"output_pixel_type={dtype} does not exist in SimpleITK; use float32."
            ) from None
        source = self.image
        components = source.GetNumberOfComponentsPerPixel() if self.has_components else 0
        result = sitk.Image(source.GetSize(), pixel_id, components)
        result.CopyInformation(source)
        for key in source.GetMetaDataKeys():
            _copy_key(source, result, key)
        view = sitk.GetArrayViewFromImage(result)
        memory: Any = (ctypes.c_char * view.nbytes).from_address(view.ctypes.data)
        memory.owner = result
        return self._shaped(np.frombuffer(memory, view.dtype)), lambda: result

    def as_mask(self, mask: NDArray[np.bool_]) -> Any:
        """Bytes, without the metadata dictionary."""
        import SimpleITK as sitk

        result = sitk.GetImageFromArray(mask.view(np.uint8), isVector=False)
        result.CopyInformation(self.image)
        return result


def _copy_key(source: Any, target: Any, key: str) -> None:
    value = source.GetMetaData(key)
    try:
        target.SetMetaData(key, value)
    except TypeError:
        # SimpleITK reads bytes that are not UTF-8 as surrogates, and cannot be given them
        # back. Such text is Latin-1 in practice.
        target.SetMetaData(key, value.encode("utf-8", "surrogateescape").decode("latin-1"))


class ITKContainer(Container):
    """An `itk.Image` or `itk.VectorImage`. A pipeline that feeds it is brought up to date."""

    def __init__(self, image: Any) -> None:
        import itk

        template, (pixel, *_) = itk.template(image)
        if (type(image),) not in list(itk.PyBuffer.keys()):
            remedy = "take its magnitude" if "complex" in str(pixel) else "cast it to float"
            raise TypeError(f"image is an {type(image).__name__}; {remedy} first.")
        source = image.GetSource()
        if source is not None:
            source.UpdateLargestPossibleRegion()
        self.image = image
        self.spacing = tuple(image.GetSpacing())
        self.has_components = template is itk.VectorImage or not isinstance(pixel, itk.itkCType)
        self.array = self._view(image)

    @staticmethod
    def _view(image: Any) -> NDArray[Any]:
        import itk

        if image.GetBufferedRegion().GetNumberOfPixels() == 0 or image.GetBufferPointer() is None:
            return np.empty((0,) * image.GetImageDimension())
        return np.asarray(itk.PyBuffer[type(image)].GetArrayViewFromImage(image, False, False))

    def metadata(self) -> dict[str, str]:
        """The entries of the metadata dictionary, as text."""
        entries, dictionary = {}, self.image.GetMetaDataDictionary()
        for key in dictionary.GetKeys():
            try:
                entries[key] = str(dictionary[key])
            except (RuntimeError, AttributeError):  # A type that Python cannot read, nor set.
                entries[key] = ""
        return entries

    def header(self) -> object:
        """Geometry and the metadata dictionary."""
        import itk

        image = self.image
        direction = itk.array_from_matrix(image.GetDirection()).tolist()
        start = tuple(image.GetBufferedRegion().GetIndex())
        return self.spacing, tuple(image.GetOrigin()), direction, start, self.metadata()

    def allocate(self, dtype: np.dtype[Any], keep_type: bool) -> Allocation:
        """Begin an image whose own buffer is filled. Colour of another type is a vector."""
        source = self.image
        if dtype == self.array.dtype:
            result = type(source).New()
        else:
            result = itk_image_type(dtype, self.ndim, self.has_components).New()
        self._place(result)
        result.SetNumberOfComponentsPerPixel(source.GetNumberOfComponentsPerPixel())
        result.SetMetaDataDictionary(source.GetMetaDataDictionary())
        result.Allocate()
        return self._view(result), lambda: result

    def as_mask(self, mask: NDArray[np.bool_]) -> Any:
        """Bytes, without the metadata dictionary."""
        result = itk_image_type(np.dtype(np.uint8), self.ndim).New()
        self._place(result)
        result.Allocate()
        self._view(result)[...] = mask
        return result

    def _place(self, result: Any) -> None:
        result.CopyInformation(self.image)
        result.SetBufferedRegion(self.image.GetBufferedRegion())
        result.SetRequestedRegion(self.image.GetBufferedRegion())


def itk_image_type(dtype: np.dtype[Any], ndim: int, vector: bool = False) -> Any:
    """The ITK image class for the pixel type that the user asked for."""
    import itk

    for (image_type,) in itk.PyBuffer.keys():  # noqa: SIM118 (A template is no dict.)
        template, (pixel, dimension) = itk.template(image_type)
        right_kind = template is (itk.VectorImage if vector else itk.Image) and dimension == ndim
        if right_kind and isinstance(pixel, itk.itkCType) and pixel.dtype == dtype:
            return image_type
    raise TypeError(f"output_pixel_type={dtype} does not exist in itk for this image; use float32.")


class NibabelContainer(Container):
    """A nibabel image, in its scaled values. A fifth axis holds components, as in NIfTI."""

    indexed_from_x = True

    def __init__(self, image: Any) -> None:
        self.image = image
        data = np.asarray(image.dataobj)
        self.colour_type = data.dtype if data.dtype.names else None
        if data.dtype.names:
            data = np.stack([data[name] for name in data.dtype.names], axis=-1)
        self.has_components = self.colour_type is not None or data.ndim == 5
        self.array = self._reverse(data)
        self.spacing = tuple(float(step) for step in image.header.get_zooms()[: self.ndim])

    def _reverse(self, data: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(data.T, 0, -1) if self.has_components else data.T

    def header(self) -> object:
        """The affine and the spacing."""
        affine = self.image.affine
        return None if affine is None else affine.tolist(), self.spacing

    def allocate(self, dtype: np.dtype[Any], keep_type: bool) -> Allocation:
        """Begin an image with a copy of the header and its extensions."""
        array = np.empty(self.array.shape, dtype)

        def finish() -> Any:
            data, header = self._reverse(array), copy.deepcopy(self.image.header)
            if self.colour_type is not None and dtype == np.uint8:
                data = data.view(self.colour_type)[..., 0]
            elif not keep_type:
                header.set_data_dtype(dtype)
            return type(self.image)(data, self.image.affine, header, dict(self.image.extra))

        return array, finish

    def as_mask(self, mask: NDArray[np.bool_]) -> Any:
        """Bytes, under a copy of the header that no longer speaks of intensities."""
        header = copy.deepcopy(self.image.header)
        header.set_data_dtype(np.uint8)
        if hasattr(header, "set_intent"):  # NIfTI.
            header.set_intent("none")
            header["cal_min"] = header["cal_max"] = 0
            header.extensions.clear()
        return type(self.image)(mask.view(np.uint8).T, self.image.affine, header)


class SequenceContainer(Container):
    """A vector image whose components are frames, as ITK reads the NRRD of Slicer or PLUS.

    The frames are one more axis, after the image's own.
    """

    def __init__(self, vectors: Container) -> None:
        self._vectors = vectors
        self.image = vectors.image
        self.array = np.moveaxis(vectors.array, -1, 0)
        self.spacing = None if vectors.spacing is None else (*vectors.spacing, 1.0)

    def array_axis(self, name: str, axis: int) -> int:
        """Negative numbers count back from the image's own last axis."""
        return super().array_axis(name, axis - (axis < 0))

    def metadata(self) -> dict[str, str]:
        """The entries of the metadata dictionary."""
        return self._vectors.metadata()

    def allocate(self, dtype: np.dtype[Any], keep_type: bool) -> Allocation:
        """Begin a vector image like the user's."""
        array, finish = self._vectors.allocate(dtype, keep_type)
        return np.moveaxis(array, -1, 0), finish

    def as_mask(self, mask: NDArray[np.bool_]) -> Any:
        """One frame, as a scalar image on the grid of the vectors."""
        return self._vectors.as_mask(np.asarray(mask.any(axis=0)))
