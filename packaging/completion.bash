# shellcheck shell=bash
# Completion for wattloop. Commands, options and drivers are asked of the binary, so it keeps up.

_wattloop_offer() {
    local word
    for word; do
        [[ $word == "$cur"* ]] && COMPREPLY+=("$word")
    done
    return 0
}

# Offers the first group of each line of what the program prints: PATTERN ARGUMENT...
_wattloop_offer_from() {
    local line
    while IFS= read -r line; do
        [[ $line =~ $1 ]] && _wattloop_offer "${BASH_REMATCH[1]}"
    done < <("$program" "${@:2}" 2>/dev/null)
}

# Offers what fits a word in capitals from the help.
_wattloop_offer_for() {
    case $1 in
    SITE) _filedir lua ;;
    DIR) _filedir -d ;;
    FILE | PATH | LINK) _filedir ;;
    PARITY) _wattloop_offer none even odd ;;
    DRIVER)
        [[ $cur == [./~]* || $cur == */* ]] || _wattloop_offer_from '^([a-z0-9_]+) ' drivers
        [[ ${#COMPREPLY[@]} -gt 0 ]] || _filedir lua
        ;;
    esac
}

# Sets `takes` to the name of an option's value, and fails if it has none.
_wattloop_option_takes() {
    [[ $1 == --* && $help =~ $'\n  '"$1"' '([^a-z ]+)' ' ]] && takes=${BASH_REMATCH[1]}
}

# Sets `takes` to the word of the usage line that the cursor stands at.
_wattloop_argument_takes() {
    local usage index position=0
    for ((index = 2; index < cword; index++)); do
        if _wattloop_option_takes "${words[index]}"; then
            ((index += 1))
        elif [[ ${words[index]} != -* ]]; then
            ((position += 1))
        fi
    done
    usage=${help%%$'\n'*}
    read -ra usage <<<"${usage%%--*}"
    usage=("${usage[@]:3}")
    takes=${usage[position]:-}
    [[ -n $takes || ${usage[*]} != *... ]] || takes=${usage[-1]}
    takes=${takes//[^[:upper:]=]/}
}

_wattloop() {
    local cur prev words cword split program=$1 help takes
    _init_completion -s || return
    [[ $program != \~/* ]] || program=$HOME/${program#*/}

    if [[ $cword -eq 1 || ($cword -eq 2 && $prev == help) ]]; then
        _wattloop_offer_from '^  ([a-z]+) ' --help
        [[ $cur != -* ]] || _wattloop_offer --help --version
        return
    fi
    help=$("$program" "${words[1]}" --help 2>/dev/null) || return 0
    if _wattloop_option_takes "$prev"; then
        _wattloop_offer_for "$takes"
    elif [[ $split == true ]]; then
        return
    elif [[ $cur == -* ]]; then
        _wattloop_offer_from '^  (--[a-z-]+) ' "${words[1]}" --help
        _wattloop_offer --help
    else
        _wattloop_argument_takes
        _wattloop_offer_for "$takes"
    fi
}

complete -F _wattloop wattloop
