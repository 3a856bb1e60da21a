<!-- What is being typed stays in the browser, so that no redraw can overwrite it. -->
<template>
  <v-text-field
    :label="label" :value="draft !== null ? draft : sent || text"
    :disabled="disabled" :error="marked" :class="{ 'cm-wide': text.startsWith('[') }" dense hide-details
    @input="draft = $event" @keydown.enter="send" @blur="send"
  />
</template>

<script>
module.exports = {
  data() {
    return { draft: null, sent: "" };
  },
  watch: {
    text() {
      this.sent = "";
    },
  },
  methods: {
    send() {
      if (this.draft !== null) {
        [this.sent, this.draft] = [this.draft, null];
        this.enter(this.sent);
      }
    },
  },
};
</script>
