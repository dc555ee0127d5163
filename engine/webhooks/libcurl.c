#include "libcurl.h"

#include <dlfcn.h>

bool libcurl_load(Libcurl *curl, Error *error)
{
    /* Debian's GnuTLS build shares nettle with us; other systems have only the plain name. */
    void *library = dlopen("libcurl-gnutls.so.4", RTLD_LAZY);

    if (!library)
        library = dlopen("libcurl.so.4", RTLD_LAZY);
    if (!library)
        return error_set(error, "cannot load libcurl (%s); on Debian, install libcurl3-gnutls",
                         dlerror());
#define X(name)                                                                                    \
    curl->name = dlsym(library, "curl_" #name);                                                    \
    if (!curl->name)                                                                               \
        return error_set(error, "this libcurl lacks curl_" #name);
    LIBCURL_FUNCTIONS(X)
#undef X
    CURLcode code = curl->global_init(CURL_GLOBAL_DEFAULT);
    return code == CURLE_OK ||
           error_set(error, "cannot start libcurl: %s", curl->easy_strerror(code));
}
