Creator "by hand"
graph
[
  # Gephi calls the weight a value.
  node [ id 7 label "barn" gateway 1 graphics [ x 10.5 y -3 ] ]
  node [ id 8 label "S&#252;d &amp; Ost" ]
  node [ id 9 label "well" ]
  edge [ source 7 target 8 value 2.5 rssi -61 ]
  edge [ source 8 target 9 value 4 ]
  edge [ source 7 target 9 active 0 ]
]
