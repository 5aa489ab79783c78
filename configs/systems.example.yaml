# A catalogue of point-to-point radios, for
#
#   copse plan sites.json --systems configs/systems.example.yaml
#
# The prices and ranges are made up: put in your own.
#
# cost   is the price of one whole link, both ends included.
# range  is how far the system reaches while the busier end of the link has
#        1, 2, 3... links. Radios on one mast interfere, so the range falls as
#        they multiply; past the end of the list the system does not work.
#
# Ranges are in the unit of the mesh's link distances, or of its x and y. With
# latitudes and longitudes, they are in metres.
systems:
  - name: panel
    cost: 120
    range: [1000, 1000, 500, 300]
  - name: small dish
    cost: 220
    range: [3000, 3000, 2000, 1200]
  - name: shielded dish
    cost: 480
    range: [8000, 8000, 6000, 4500, 3000, 2000]
