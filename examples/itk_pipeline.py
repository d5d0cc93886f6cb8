"""A native ITK pipeline: reader, our filter, a threshold and a writer. Needs the itk extra."""

import tempfile
from pathlib import Path

import itk
from figure import save_figure

import itk_mld
from itk_mld.evaluation import simulate

scan = simulate("struts")
with tempfile.TemporaryDirectory() as folder:
    source, target = str(Path(folder, "stent.mha")), str(Path(folder, "struts.mha"))
    itk.imwrite(itk.image_from_array(scan.image), source)

    reader = itk.ImageFileReader.New(FileName=source)
    denoiser = itk_mld.MLDImageFilter.New(reader.GetOutput())
    threshold = itk.BinaryThresholdImageFilter.New(denoiser.GetOutput(), LowerThreshold=182)
    writer = itk.ImageFileWriter.New(threshold.GetOutput(), FileName=target)
    denoiser.AddObserver(itk.StartEvent(), lambda: print("Denoising"))

    writer.Update()  # Only now does anything run.
    threshold.SetLowerThreshold(185)
    writer.Update()  # The denoiser is up to date, and does not run again.
    struts = itk.array_from_image(itk.imread(target))

panels = {
    "Read": scan.image,
    "Denoised": itk.array_from_image(denoiser.GetOutput()),
    "Written": struts,
}
save_figure(__file__, panels)
