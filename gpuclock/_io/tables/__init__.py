"""From a lab's file to series in hours.

The steps, a module each:

1. `sources` (with `text`, `workbook` and `matlab`) gives `Cells`, a grid of text; `dialects` evens out its habits.
2. `orientation` finds the `Anchor`, the row or column that says which way time runs.
3. `down` or `across` proposes a `Layout`: the samples, the series, and the lines of facts about each.
   `sheet` adds the facts of a sample sheet.
4. `timing`, `samples` and `series` give each line of facts its role, the same way for every layout.
5. `table` checks that no number went unaccounted for, `select` picks a group, and `measure` converts the series
   that are asked for.
6. `checks` and `spurious` say what they doubt about those series.

What headings mean is in `words`; how times are written, in `stamps` and `labels`.
"""
