"""The controls and their places. What they do is in `widget`."""

from __future__ import annotations

from typing import Any

import ctk
import qt
import slicer
from slicer.i18n import tr as _

from MLDDenoiseLib.scene.volumes import INPUT_CLASSES, SCALAR

STRONGEST = 4.0  # The end of the slider. A scene or a script may ask for more.
NUMBER_WIDTH = 60  # Pixels that the slider's number takes beside it.
Widget = Any  # A Qt widget or layout: PythonQt's classes have no types for a checker.


def _selector(classes: list[str], none: str, tip: str) -> Widget:
    selector = slicer.qMRMLNodeComboBox()
    selector.nodeTypes = classes
    selector.showChildNodeTypes = False
    selector.noneEnabled = True  # Without it, the selector picks nodes by itself.
    selector.noneDisplay = none
    selector.addEnabled = selector.removeEnabled = False
    selector.toolTip = tip
    selector.setMRMLScene(slicer.mrmlScene)
    return selector


def _button(text: str, tip: str, checkable: bool = False) -> Widget:
    button = qt.QPushButton(text)
    button.toolTip = tip
    button.checkable = checkable
    return button


def _check_box(text: str, tip: str) -> Widget:
    box = qt.QCheckBox(text)
    box.toolTip = tip
    return box


def _combo_box(tip: str) -> Widget:
    box = qt.QComboBox()
    box.toolTip = tip
    box.minimumWidth = 120  # Or its longest item would set the width of Slicer's panel.
    return box


def _note() -> Widget:
    label = qt.QLabel()
    label.wordWrap = True
    label.textFormat = qt.Qt.PlainText
    return label


def _hint(text: str) -> Widget:
    label = qt.QLabel(text)
    label.styleSheet = "font-style: italic"
    return label


def _row(*widgets: Widget) -> Widget:
    row = qt.QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget)
    return row


def _section(layout: Widget, title: str) -> Widget:
    section = ctk.ctkCollapsibleButton()
    section.text = title
    section.collapsed = True
    layout.addWidget(section)
    return section


def set_items(box: Widget, names: list[str], current: int) -> None:
    """Fill a combo box, unless it holds these names already."""
    if names != [box.itemText(number) for number in range(box.count)]:
        box.clear()
        box.addItems(names)
    box.currentIndex = current


class Panel:
    """Builds the controls into `layout`: what everyone needs, then closed sections."""

    def __init__(self, layout: Widget) -> None:
        self._add_choices(layout)
        self._add_actions(layout)
        self._add_region(layout)
        self._add_several(layout)
        self._add_parameters(layout)
        self._add_installation(layout)
        self.manual = _button(_("Manual"), _("Open the manual in a window."))
        self.notice = qt.QLabel(_("For research only. Not for diagnosis."))
        self.notice.styleSheet = "font-weight: bold"
        last = _row(self.notice)
        last.addStretch(1)
        last.addWidget(self.manual)
        layout.addLayout(last)
        layout.addStretch(1)

    def _add_choices(self, layout: Widget) -> None:
        self.input = _selector(
            list(INPUT_CLASSES),
            _("Choose a volume"),
            _("A volume, or the one that shows a sequence or a live image."),
        )
        self.kind = _combo_box(
            _("The input's modality. Choose if none was found, or what was found is wrong.")
        )
        self.speckle = _note()
        self.speckle.toolTip = _(
            "Only an image with speckle loses anything coarser than its pixel noise. If this is "
            'wrong, say what the image is under "Treat as".'
        )
        self.method = _combo_box(_("If in doubt, keep the recommended one."))
        self.advice = _note()
        self.strength = ctk.ctkSliderWidget()
        self.strength.decimals = 2
        self.strength.minimum = 0.0
        self.strength.maximum = STRONGEST
        self.strength.singleStep = 0.05
        self.strength.pageStep = 0.25
        self.strength.toolTip = _("1 suits the noise that is measured. More is smoother.")
        self.main = qt.QWidget()
        rows = qt.QFormLayout(self.main)
        rows.setContentsMargins(0, 0, 0, 0)
        rows.addRow(_("Input:"), self.input)
        rows.addRow(_("Treat as:"), self.kind)
        rows.addRow(_("Speckle:"), self.speckle)
        rows.addRow(_("Method:"), self.method)
        rows.addRow("", self.advice)
        rows.addRow(_("Strength:"), self.strength)
        ends = _row(_hint(_("unchanged")), _hint(_("smoother")))
        ends.insertStretch(1, 1)
        ends.addSpacing(NUMBER_WIDTH)
        rows.addRow("", ends)
        layout.addWidget(self.main)

    def _add_actions(self, layout: Widget) -> None:
        self.apply = _button(_("Apply"), _("Denoise the whole input into a new volume."))
        self.apply.minimumHeight = 36
        layout.addWidget(self.apply)
        self.preview = _button(
            _("Preview"),
            _("Denoise the visible slices as you change things. No volume is made."),
            True,
        )
        self.live = _button(
            _("Live"),
            _("Write each new frame of a playing or streamed input into the output volume."),
            True,
        )
        grid = qt.QGridLayout()
        hints = (_("Try settings; nothing is kept"), _("Stream into the output volume"))
        for column, (button, hint) in enumerate(zip((self.preview, self.live), hints, strict=True)):
            label = _hint(hint)
            label.alignment, label.wordWrap = qt.Qt.AlignHCenter, True
            grid.addWidget(button, 0, column)
            grid.addWidget(label, 1, column)
            grid.setColumnStretch(column, 1)
        layout.addLayout(grid)
        self.original = _button(_("Show original"), _("Flip between before and after."), True)
        self.side_by_side = _button(
            _("Side by side"), _("Before and after, in linked views."), True
        )
        self.removed = _button(
            _("What was removed"),
            _("It should look like noise. If you see anatomy in it, lower the strength."),
            True,
        )
        layout.addLayout(_row(self.original, self.side_by_side, self.removed))
        self.progress = qt.QProgressBar()
        self.cancel = _button(_("Cancel"), _("Stop, and leave the scene as it is."))
        layout.addLayout(_row(self.progress, self.cancel))
        self.status = _note()
        layout.addWidget(self.status)

    def _add_region(self, layout: Widget) -> None:
        self.region = _section(layout, "")
        self.output = _selector([SCALAR], _("A new volume"), _("The volume to overwrite."))
        self.output.addEnabled = self.output.renameEnabled = True
        # qMRMLSegmentSelectorWidget would go back to the first segment at each rename or edit.
        self.segmentation = _selector(
            ["vtkMRMLSegmentationNode"],
            _("None: the whole image"),
            _("Limits the work to a segment."),
        )
        self.segment = _combo_box(_("Voxels outside this segment stay as they are."))
        self.whole_sequence = _check_box(
            _("All frames of the sequence"), _("Off, only the frame that is shown is denoised.")
        )
        self.slices_as_time = _check_box(
            _("Slices are frames in time"), _("For a cine that was loaded as a stack of slices.")
        )
        rows = qt.QFormLayout(self.region)
        rows.addRow(_("Output:"), self.output)
        rows.addRow(_("Segmentation:"), self.segmentation)
        rows.addRow(_("Segment:"), self.segment)
        rows.addRow(self.whole_sequence)
        rows.addRow(self.slices_as_time)

    def _add_several(self, layout: Widget) -> None:
        self.several = _section(layout, _("Several volumes"))
        self.volumes = slicer.qMRMLCheckableNodeComboBox()
        self.volumes.nodeTypes = list(INPUT_CLASSES)
        self.volumes.showChildNodeTypes = False
        self.volumes.toolTip = _("Tick the volumes to denoise with the settings above.")
        self.volumes.setMRMLScene(slicer.mrmlScene)
        self.apply_several = _button(
            _("Apply to these"), _("Denoise each ticked volume into a new one.")
        )
        rows = qt.QFormLayout(self.several)
        rows.addRow(_("Volumes:"), self.volumes)
        rows.addRow(self.apply_several)

    def _add_parameters(self, layout: Widget) -> None:
        self.parameters = _section(layout, "")
        self.reset = _button(_("Reset"), _("Make every parameter of this method automatic again."))
        self.parameter_rows = qt.QVBoxLayout(self.parameters)
        self.parameter_rows.addWidget(self.reset)

    def _add_installation(self, layout: Widget) -> None:
        self.installation = _section(layout, _("Installation"))
        self.install = _button("", _("Download the Python packages that the module needs."))
        self.command = qt.QLineEdit()
        self.command.placeholderText = _("none: the module's own")
        self.command.toolTip = _("The path of itk-mld, or of python, in another environment.")
        rows = qt.QFormLayout(self.installation)
        rows.addRow(_("Packages:"), self.install)
        rows.addRow(_("External command:"), self.command)
