"""Checks that VTK's reader, with its default settings, gives back what tests/mesh/write_vtk_samples.cpp wrote."""

import math
import sys
from pathlib import Path

from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader

VTK_TRIANGLE = 5
CELLS = [
    (VTK_TRIANGLE, [(0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (1.0, 1.0, 0.0)]),
    (VTK_TRIANGLE, [(0.0, 0.0, 0.0), (1.0, 1.0, 0.0), (0.0, 1.0, 0.0)]),
]
ORDINARY = {
    "charge_density": [0.1, -2.0],
    "100%41": [sys.float_info.max, 5e-324],
    "metadata": [1.0, 2.0],
    "metadata_2": [3.0, 4.0],
    "\N{GREEK SMALL LETTER SIGMA}": [5.0, 6.0],
}
ON_VERTICES = {"metadata": [1.0, 2.0, 3.0, 4.0], "potential": [5.0, 6.0, 7.0, 0.1]}
NOT_FINITE = {**ORDINARY, "gaps": [math.nan, 1 / 3], "poles": [math.inf, -math.inf]}


def reads_back(path: Path, expected: dict[str, list[float]]) -> bool:
    reader = vtkUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    cells = [
        (grid.GetCellType(i), [grid.GetPoint(grid.GetCell(i).GetPointId(k)) for k in range(3)])
        for i in range(grid.GetNumberOfCells())
    ]
    fields = []
    for data in (grid.GetCellData(), grid.GetPointData()):
        arrays = [data.GetArray(k) for k in range(data.GetNumberOfArrays())]
        fields.append({one.GetName(): [one.GetValue(i) for i in range(one.GetNumberOfValues())] for one in arrays})
    # As text, NaN equals NaN.
    same = cells == CELLS and repr(fields) == repr([expected, ON_VERTICES])
    print(f"VTK reads {path.name} back." if same else f"VTK reads {path.name} as {cells} with {fields}")
    return same


def main() -> int:
    folder = Path(sys.argv[1])
    results = [reads_back(folder / "ordinary.vtk", ORDINARY), reads_back(folder / "not_finite.vtk", NOT_FINITE)]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
