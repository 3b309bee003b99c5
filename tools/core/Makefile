# Builds the checks in $(OUT), with the core's own objects and flags. tools/check-core.R sets the
# variables. CORE may name a src folder in which R has built those objects already.
include ../../src/Makevars

CORE = $(OUT)/src
CORE_OBJECTS = $(addprefix $(CORE)/,$(filter-out units/r.o,$(OBJECTS)))
CHECKS = $(patsubst %.cpp,$(OUT)/%.o,$(wildcard *.cpp))
WARNINGS = -Wall -Wextra -Werror -Wno-psabi
COMPILE = $(CXX) -std=gnu++17 -O2 -DNDEBUG $(WARNINGS) -I../../src -isystem "$(EIGEN)" \
  $(PKG_CPPFLAGS) $(PKG_CXXFLAGS) -MMD -MP -MT $@ $<

$(OUT)/check.exe: $(CHECKS) $(CORE_OBJECTS)
	$(CXX) $^ $(PKG_LIBS) $(LDFLAGS) -o $@

$(OUT)/src/%.o: ../../src/%.cpp Makefile ../../src/Makevars
	@mkdir -p $(@D)
	$(COMPILE) -c -o $@

$(OUT)/%.o: %.cpp Makefile ../../src/Makevars
	@mkdir -p $(@D)
	$(COMPILE) -c -o $@

# Debian's MinGW is patched to emit no aligned AVX move, which would hide a fault in what avx2.cpp
# does about them. So this build stands for the worst compiler, and aligns every such move.
build/windows/src/base/simd/avx2.o: ../../src/base/simd/avx2.cpp Makefile ../../src/Makevars
	@mkdir -p $(@D)
	$(COMPILE) -S -o $(@:.o=.s)
	sed -E '/%/ { s/vmovup/vmovap/; s/vmovdqu/vmovdqa/ }' $(@:.o=.s) | $(CXX) -c -x assembler - -o $@

-include $(wildcard $(patsubst %.o,%.d,$(CHECKS) $(CORE_OBJECTS)))
