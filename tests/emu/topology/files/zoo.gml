Creator "a test"
graph [
  node [ id 0 label "Z&#252;rich" Longitude 8.5 Latitude 47.5 ]
  node [ id 1 label "Lugano" Longitude 8.5 Latitude 46.5 ]
  node [ id 2 label "Lugano" ]
  node [ id 3 label "None" ]
  edge [ source 0 target 1 LinkSpeed "10" LinkSpeedUnits "G" LinkSpeedRaw 10000000000.0 ]
  edge [ source 0 target 1 LinkLabel "OC-3" ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 LinkLabel "Dark Blue [planned]" ]
]
