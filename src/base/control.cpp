#include "base/control.h"

#include <stdexcept>

namespace ipf {

void Control::set(const std::string& name, const double value) {
#define IPF_SETTING(type, setting, usual) \
  if (name == #setting) return void(setting = static_cast<type>(value));
#include "base/control.inc"
#undef IPF_SETTING
  throw std::invalid_argument("there is no setting called " + name);
}

std::vector<std::pair<std::string, double>> Control::list() const {
  return {
#define IPF_SETTING(type, setting, usual) {#setting, setting},
#include "base/control.inc"
#undef IPF_SETTING
  };
}

}  // namespace ipf
