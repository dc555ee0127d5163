embedded += files(
  'low_soc_support.lua',
  'options.lua',
)
