cli_sources += files(
  'console.c',
  'order.c',
  'plant.c',
  'receiver.c',
  'sim.c',
  'sim_set.c',
  'site.c',
  'site_sandbox.c',
)
commands += 'sim'
embedded += files('plant.lua')
