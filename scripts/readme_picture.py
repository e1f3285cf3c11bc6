"""python scripts/readme_picture.py draws docs/anytown.png from a run of AnyTown with its real pumps."""

from pathlib import Path

from matplotlib.figure import FigureBase

import anytown
from anytown.reports.charts.chart import Chart
from anytown.reports.charts.day_charts import flows
from anytown.reports.charts.outcome_charts import cost_distribution

if __name__ == "__main__":
    result = anytown.run(mode="pumps")
    assert result.validation is not None
    charts = [flows(result, result.validation), cost_distribution(result)]

    def paint(figure: FigureBase) -> None:
        titles = ("Pumping moves out of the dear hours (grey)", "What a day costs")
        grid = figure.add_gridspec(1, 2)
        for at, (chart, title) in enumerate(zip(charts, titles, strict=True)):
            part = figure.add_subfigure(grid[at])
            part.suptitle(title, x=0.012, ha="left", size=9.5)
            chart.paint(part)

    picture = Chart("anytown", result.verdict[0], "", paint, height_in=4.1)
    (Path(__file__).parents[1] / "docs" / picture.file).write_bytes(picture.png)
