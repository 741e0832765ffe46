/* All that every format needs. Each format's shim.c includes this, and then its own parts.

   It is one translation unit, in which each part uses only those above it. */

#include <math.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "build.h"
#include "system.h"
#include "knobs.h"
#include "instance.h"

#define VENDOR "rtsep"
