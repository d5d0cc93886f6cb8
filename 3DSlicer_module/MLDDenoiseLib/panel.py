"""The controls and their places. What they do is in `widget`."""

from __future__ import annotations

from typing import Any

import ctk
import qt
import slicer

from MLDDenoiseLib.volumes import INPUT_CLASSES, SCALAR

STRONGEST = 4.0


def _selector(classes: list[str], none: str, tip: str) -> Any:
    selector = slicer.qMRMLNodeComboBox()
    selector.nodeTypes = classes
    selector.showChildNodeTypes = False
    selector.noneEnabled = True  # Without it, the selector picks nodes by itself.
    selector.noneDisplay = none
    selector.removeEnabled = False
    selector.toolTip = tip
    return selector


def _button(text: str, tip: str, checkable: bool = False) -> Any:
    button = qt.QPushButton(text)
    button.toolTip = tip
    button.checkable = checkable
    return button


def _check_box(text: str, tip: str) -> Any:
    box = qt.QCheckBox(text)
    box.toolTip = tip
    return box


def _note() -> Any:
    label = qt.QLabel()
    label.wordWrap = True
    label.textFormat = qt.Qt.PlainText
    return label


def _row(*widgets: Any) -> Any:
    row = qt.QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget)
    return row


def _section(layout: Any, title: str) -> Any:
    section = ctk.ctkCollapsibleButton()
    section.text = title
    section.collapsed = True
    layout.addWidget(section)
    return section


def set_items(box: Any, names: list[str], current: int) -> None:
    """Fill a combo box, unless it holds these names already."""
    if names != [box.itemText(number) for number in range(box.count)]:
        box.clear()
        box.addItems(names)
    box.currentIndex = current


class Panel:
    """Builds the controls into `layout`."""

    def __init__(self, layout: Any) -> None:
        self.input = _selector(
            list(INPUT_CLASSES), "Choose a volume", "A volume, or the one that shows a sequence."
        )
        self.input.addEnabled = False
        self.output = _selector([SCALAR], "A new volume", "The volume to overwrite.")
        self.output.renameEnabled = True
        self.method = qt.QComboBox()
        self.method.toolTip = "If in doubt, keep mld."
        self.summary = _note()
        self.strength = ctk.ctkSliderWidget()
        self.strength.decimals = 2
        self.strength.minimum = 0.0
        self.strength.maximum = STRONGEST
        self.strength.singleStep = 0.05
        self.strength.pageStep = 0.25
        self.strength.toolTip = "1 suits the noise that is measured. More is smoother."
        self.main = qt.QWidget()
        rows = qt.QFormLayout(self.main)
        rows.addRow("Input:", self.input)
        rows.addRow("Output:", self.output)
        rows.addRow("Method:", self.method)
        rows.addRow("", self.summary)
        rows.addRow("Strength:", self.strength)
        layout.addWidget(self.main)

        self.preview = _button("Preview", "Denoise the visible slices as you change things.", True)
        self.original = _button("Show original", "Flip between before and after.", True)
        self.apply = _button("Apply", "Denoise the input into the output.")
        layout.addLayout(_row(self.preview, self.original, self.apply))
        self.progress = qt.QProgressBar()
        self.cancel = _button("Cancel", "Stop, and leave the scene as it is.")
        layout.addLayout(_row(self.progress, self.cancel))
        self.status = _note()
        layout.addWidget(self.status)

        self.region = _section(layout, "Region and time")
        # qMRMLSegmentSelectorWidget would go back to the first segment at each rename or edit.
        self.segmentation = _selector(
            ["vtkMRMLSegmentationNode"], "None: the whole image", "Limits the work to a segment."
        )
        self.segmentation.addEnabled = False
        self.segment = qt.QComboBox()
        self.segment.toolTip = "Voxels outside this segment stay as they are."
        self.whole_sequence = _check_box(
            "All frames of the sequence", "Off, only the frame that is shown is denoised."
        )
        self.slices_as_time = _check_box(
            "Slices are frames in time", "For a cine that was loaded as a stack of slices."
        )
        rows = qt.QFormLayout(self.region)
        rows.addRow("Segmentation:", self.segmentation)
        rows.addRow("Segment:", self.segment)
        rows.addRow(self.whole_sequence)
        rows.addRow(self.slices_as_time)

        self.parameters = _section(layout, "Parameters")
        self.reset = _button("Reset", "Make every parameter of this method automatic again.")
        self.parameter_rows = qt.QVBoxLayout(self.parameters)
        self.parameter_rows.addWidget(self.reset)

        self.installation = _section(layout, "Installation")
        self.install = _button("Install", "Install itk_mld and numba into Slicer's Python.")
        self.command = qt.QLineEdit()
        self.command.placeholderText = "none: run inside Slicer"
        self.command.toolTip = "The path of itk-mld, or of python, in another environment."
        rows = qt.QFormLayout(self.installation)
        rows.addRow("In Slicer:", self.install)
        rows.addRow("External command:", self.command)
        layout.addStretch(1)

        for selector in (self.input, self.output, self.segmentation):
            selector.setMRMLScene(slicer.mrmlScene)
