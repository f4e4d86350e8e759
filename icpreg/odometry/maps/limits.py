"""The numbers of the map's cells and views, in the form of `odometry/limits.py`.

They stand apart so that a change to that table does not make the map's code compile again.
"""

# Cells.
CELL_SPACING = 0.24  # of a side; theory: between points; a plane then gets nearly all 16 of a cell
SEARCH_MARGIN = 0.06  # of a side; cost: searching this much farther spares most later searches
EDGE_ON = 0.05  # sine; simulated: a plane that is seen at this angle counts half

# Moving things.
NEW_WEIGHT = 0.05  # weight; judgement: of a new point, and its gain in each scan, up to 1
SEEN_THROUGH = 0.35  # weight; judgement: its loss in each scan; not 1, as rays miss thin poles
MARGIN_PER_RANGE = 0.01  # of the range; judgement: added to a view's margin, as no turn is exact
VIEW_SIDE = 128  # pixels; theory: each is 1.6° wide, so three span the gap between two of 16 rings
TRAIL_SIDES = (256, 180, 128, 90, 64)  # pixels; simulated: the finest parts a car from the road
FEWEST_RETURNS = 4  # round a pixel; simulated: with fewer, rays slip past thin things that stand
