include "island.lua" { full_every = "3d" }
