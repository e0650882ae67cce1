// The growing tree as the binding sees it.
#pragma once

#include "difference.hpp"
#include "growing_tree.hpp"
#include "marginals.hpp"
#include "solves.hpp"
