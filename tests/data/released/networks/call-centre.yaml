# A two-tier call centre with shifts, bursty calls, and callers who hang up.
#
# The figures are made up.
version: 1
name: Call centre
time_unit: hour
start: "08:00"
horizon: 12 hours
nodes:
  front line:
    servers:
      times: ["08:00", "09:00", "12:00", "14:00", "17:00"]
      values: [12, 22, 19, 20, 11]
    capacity: 60  # telephone lines
    service_time: 4 min
    patience: 3 min
    arrivals:
      rate:  # calls per hour
        times: ["08:00", "10:00", "12:30", "15:00", "18:00", "20:00"]
        values: [110, 330, 240, 290, 140, 60]
        interpolate: linear
      scv: 1.5
    routes: {specialists: 0.2}
  specialists:
    servers:
      times: ["08:00", "09:30", "17:30"]
      values: [6, 11, 6]
    service_time: 11 min
    patience: 8 min
analysis:
  wait_target: {front line: 20 s, specialists: 2 min}
