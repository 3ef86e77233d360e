# shellcheck shell=bash
# Bash completion for repeat-run and repeat-inspect. Options and their values are read from --help.

_repeat_offer() {
    mapfile -t COMPREPLY < <(compgen "${@:2}" -- "$1")
}

# Usage: _repeat_options PROGRAM ARGUMENT...
# Prints each option of a command with what follows it, as in "--scope process|suite|case|test".
_repeat_options() {
    "${1/#\~\//$HOME/}" "${@:2}" 2>/dev/null | sed -nE 's/^  (-., )?(--[a-z-]+( [^ ]+)?).*/\2/p'
}

_repeat_commands() {
    "${1/#\~\//$HOME/}" --help 2>/dev/null | sed -nE 's/^  ([a-z]+) .*/\1/p'
}

# Usage: _repeat_value_of OPTIONS OPTION
_repeat_value_of() {
    local name value
    while read -r name value; do
        [[ $name == "${2/#-j/--jobs}" ]] && echo "$value"
    done <<<"$1"
}

# Completes an option or its value; fails if the cursor is on neither.
_repeat_complete_option() {
    local options=$1 current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} value
    # Bash splits --scope=test into three words.
    if [[ $current == = ]]; then
        current=
    elif [[ $previous == = ]]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    value=$(_repeat_value_of "$options" "$previous")
    if [[ $value == FILE* || $value == FOLDER* ]]; then
        COMPREPLY=()
    elif [[ -n $value ]]; then
        compopt +o default 2>/dev/null
        _repeat_offer "$current" -W "$(tr '|,' '\n' <<<"$value" | grep -vxE 'N|K/N|TIME|PATTERNS|REGEX|COMMAND|TEXT')"
    elif [[ $current == -* ]]; then
        _repeat_offer "$current" -W "$(cut -d ' ' -f 1 <<<"$options") --help"
    else
        return 1
    fi
}

_repeat_run() {
    local options at
    options=$(_repeat_options "$1" --help=all)
    for ((at = 1; at < COMP_CWORD; at++)); do
        if [[ ${COMP_WORDS[at]} == -- ]]; then
            ((++at))
            options=
            break
        elif [[ ${COMP_WORDS[at]} != -* ]]; then
            break
        elif [[ ${COMP_WORDS[at + 1]} == = ]]; then
            ((at += 2))
        elif [[ -n $(_repeat_value_of "$options" "${COMP_WORDS[at]}") ]]; then
            ((++at))
        fi
    done
    if ((at >= COMP_CWORD)) && [[ -n $options ]] && _repeat_complete_option "$options"; then
        return
    elif declare -F _command_offset >/dev/null; then
        _command_offset "$at"
    elif ((at == COMP_CWORD)); then
        _repeat_offer "${COMP_WORDS[at]}" -c
    fi
}

_repeat_inspect() {
    if ((COMP_CWORD == 1)); then
        _repeat_offer "${COMP_WORDS[1]}" -W "$(_repeat_commands "$1") --help --version"
    elif [[ " ${COMP_WORDS[*]:0:COMP_CWORD} " != *' -- '* ]]; then
        _repeat_complete_option "$(_repeat_options "$1" "${COMP_WORDS[1]}" --help)"
    fi
}

complete -o default -F _repeat_run repeat-run
complete -o default -F _repeat_inspect repeat-inspect
