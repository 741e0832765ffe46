/* Presents an instance to a host as a VST3: the factory and the entry points. */

#include "core.h"
#include "vst3.h"
#include "parameters.h"
#include "automation.h"
#include "plugin.h"
#include "component.h"
#include "processor.h"
#include "controller.h"

#define CATEGORY "Audio Module Class"
#define SUBCATEGORIES "Fx|Tools"
#define SDK_VERSION "VST 3.7.0"

static const Id class_id = CLASS_ID;

static Result create(void *factory, const Id class, const Id id, void **out) {
    if (!out) return INVALID_ARGUMENT;
    *out = NULL;
    if (!same(class, class_id) || !best_engine()) return NO_INTERFACE;
    Plugin *plugin = calloc(1, sizeof *plugin);
    if (!plugin || !open_instance(&plugin->instance)) return free(plugin), OUT_OF_MEMORY;

    plugin->component = (Face){&component_methods, plugin};
    plugin->processor = (Face){&processor_methods, plugin};
    plugin->requirements = (Face){&requirements_methods, plugin};
    plugin->controller = (Face){&controller_methods, plugin};
    plugin->input = plugin->outputs[MIX] = (Port){SPEAKERS_STEREO, .active = 1};
    plugin->outputs[DRUMS] = plugin->outputs[HARMONIC] = (Port){SPEAKERS_STEREO, .active = 0};
    for (uint32_t knob = 0; knob < KNOB_COUNT; knob++) show(plugin, knob, knobs[knob].initial);

    retain(&plugin->component);
    Result result = query(&plugin->component, id, out);
    release(&plugin->component);
    return result;
}

static Result query_factory(void *factory, const Id id, void **out) {
    if (!out) return INVALID_ARGUMENT;
    int known = same(id, FACTORY_ID) || same(id, FACTORY_2_ID) || same(id, FACTORY_3_ID) || same(id, UNKNOWN_ID);
    *out = known ? factory : NULL;
    return known ? OK : NO_INTERFACE;
}

static uint32_t lives_for_ever(void *factory) { return 1; }
static int32_t class_count(void *factory) { return 1; }
static Result set_host(void *factory, void *host) { return OK; }

static Result factory_info(void *factory, FactoryInfo *info) {
    if (!info) return INVALID_ARGUMENT;
    *info = (FactoryInfo){VENDOR, .flags = UNICODE_FACTORY};
    return OK;
}

static Result class_info(void *factory, int32_t index, ClassInfo *info) {
    if (index || !info) return INVALID_ARGUMENT;
    *info = (ClassInfo){CLASS_ID, INT32_MAX, CATEGORY, NAME};
    return OK;
}

static Result class_info_2(void *factory, int32_t index, ClassInfo2 *info) {
    if (index || !info) return INVALID_ARGUMENT;
    *info = (ClassInfo2){.subcategories = SUBCATEGORIES, VENDOR, VERSION, SDK_VERSION};
    return class_info(factory, index, &info->basic);
}

static Result wide_class_info(void *factory, int32_t index, WideClassInfo *info) {
    if (index || !info) return INVALID_ARGUMENT;
    *info = (WideClassInfo){
        CLASS_ID, INT32_MAX, CATEGORY, u"" NAME, 0, SUBCATEGORIES, u"" VENDOR, u"" VERSION, u"" SDK_VERSION,
    };
    return OK;
}

static const FactoryMethods factory_methods = {
    {query_factory, lives_for_ever, lives_for_ever}, factory_info, class_count, class_info, create,
    class_info_2, wide_class_info, set_host,
};
static const FactoryMethods *factory = &factory_methods;

EXPORT void *GetPluginFactory(void) { return &factory; }

#if defined _WIN32
EXPORT _Bool InitDll(void) { return 1; }
EXPORT _Bool ExitDll(void) { return 1; }
#elif defined __APPLE__
EXPORT _Bool bundleEntry(void *bundle) { return 1; }
EXPORT _Bool bundleExit(void) { return 1; }
#else
EXPORT _Bool ModuleEntry(void *library) { return 1; }
EXPORT _Bool ModuleExit(void) { return 1; }
#endif
