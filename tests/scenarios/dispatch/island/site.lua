include "island.lua" {}
