// The part of tessera::compiled that depends on no scalar.
#include <tessera/compiled/library.hpp>

TESSERA_TREE_INSTANCES(template)

void tessera::detail::tessera_compiled_must_be_built_with(OwnFlags /*flags*/) {}
