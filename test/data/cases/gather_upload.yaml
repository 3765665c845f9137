dt: 1
map: ../../../stl_mpc_core/scenarios/maps/building.yaml
regions:
  office:
    center: [1.8, 1.2]
    size: [1.2, 1.2]
  store:
    center: [12.4, 0.9]
    size: [1.2, 1.2]
  servers:
    center: [16.7, 10.8]
    size: [1.2, 1.2]
defaults: {max_speed: 0.5, max_accel: 0.5, radius: 0.18}
robots:
  a:
    start: [5, 6]
tasks:
  a_office: eventually[0,300s] a in office
  a_store: eventually[0,300s] a in store
  upload_office: (a in office and next not a in office) -> next ((not (a in office or a in store)) until[0,120s] a in servers)
  upload_store: (a in store and next not a in store) -> next ((not (a in office or a in store)) until[0,120s] a in servers)
simulation: {steps: 700}
